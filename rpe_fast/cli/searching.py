"""What the commands that read a scored file share: their filters, and their outputs."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import polars as pl

from rpe_fast.analysis.events.search import DEFAULT_GAP, Search
from rpe_fast.analysis.scored.data import Scored, open_scored
from rpe_fast.cli.flags import Function, add_flags, column_flags, given
from rpe_fast.cli.json_text import json_text
from rpe_fast.errors import InputError
from rpe_fast.io import writing
from rpe_fast.support.terminal import counted, plain

FOUND = 3
TABLE_ROWS = 20

threshold_flag = click.option(
    "--threshold", type=float, metavar="X", help="Try this threshold, without scoring again."
)


def search_flags(function: Function) -> Function:
    """Add SCORED, and the flags that `split_flags` takes."""
    gap = f"Most unflagged rows between two flagged rows of one event.  [default: {DEFAULT_GAP}]"
    series = "Only this series; * and ? are wildcards. Repeatable."
    return add_flags(
        function,
        click.argument("scored"),
        click.option("--series", multiple=True, metavar="NAME", help=series),
        click.option("--since", metavar="TIME", help="Leave out what ended before this time."),
        click.option("--until", metavar="TIME", help="Leave out what began after this time."),
        click.option("--gap", type=int, metavar="N", help=gap),
        column_flags,
    )


def output_flags(function: Function) -> Function:
    """Add --json and --output."""
    as_json = "Print a JSON array in place of the table."
    return add_flags(
        function,
        click.option("--json", "as_json", is_flag=True, help=as_json),
        click.option(
            "-o",
            "--output",
            metavar="FILE",
            callback=_table_path,
            help="Write a .parquet or .json file.",
        ),
    )


def listing_flags(function: Function) -> Function:
    """Add the flags of a command that lists the worst events or incidents."""
    limit = f"Only the N worst.  [default: {TABLE_ROWS} in the table, else all]"
    fail = f"Exit with {FOUND} if there is an event."
    return add_flags(
        function,
        click.option("-n", "--limit", type=int, metavar="N", help=limit),
        output_flags,
        threshold_flag,
        click.option("--fail-on-events", is_flag=True, help=fail),
        search_flags,
    )


def _table_path(_context: click.Context, _flag: click.Parameter, output: str | None) -> str | None:
    if output is not None and Path(output).suffix.lower() not in (".parquet", ".json"):
        raise InputError(f"cannot tell the format of {output}: end its name in .parquet or .json")
    return output


def split_flags(flags: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords that open the scored file, and those that search it."""
    filters = given(flags)
    opening: dict[str, Any] = {
        name: filters.pop(name) for name in ("id", "time", "value", "threshold") if name in filters
    }
    if "series" in filters:
        filters["series"] = list(filters["series"])
    return opening, filters


def check_output(output: str | None, scored: str, data: Scored) -> None:
    """Refuse an output that would replace the scored data, or become part of it."""
    if output is None:
        return
    target = writing.writable_path(output)
    if target.exists() and any(target.samefile(path) for path in data.paths):
        raise InputError(f"the output {output} is the scored file: name another")
    if Path(os.path.realpath(scored)) in target.parents and target.suffix == ".parquet":
        raise InputError(f"the output {output} is inside the scored folder: name another")


@contextlib.contextmanager
def searching(
    scored: str, output: str | None, flags: dict[str, Any], *, detailed: bool = False
) -> Iterator[Search]:
    """Open SCORED and pick its series."""
    opening, filters = split_flags(flags)
    with open_scored(scored, **opening) as data:
        check_output(output, scored, data)
        yield Search.of(data, detailed=detailed, **filters)


def gate(search: Search, found: int) -> int:
    """The exit status under --fail-on-events. Rows that were never checked do not pass."""
    if not found and search.scored.is_all_stale():
        raise InputError(
            "every row is stale (not newer than the state), so nothing was checked: score the "
            "period again without --state, with --since and --until"
        )
    return FOUND if found else 0


def deliver(table: pl.DataFrame, as_json: bool, output: str | None, headline: str) -> None:
    """Print a table as JSON, write it to a file, or both."""
    if as_json:
        click.echo(json_text(table))
    if output is None:
        return
    with writing.whole_file(output) as draft:
        if Path(output).suffix.lower() == ".json":
            draft.write_text(json_text(table) + "\n", encoding="ascii")
        else:
            table.write_parquet(draft)
    click.echo(f"{headline}. Wrote {counted(len(table), 'row')} to {plain(output)}", err=as_json)
