"""`rpe-fast events`."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from rpe_fast.analysis.events.table import DEFAULT_GAP, Search, rank
from rpe_fast.analysis.events.wording import events_text, headline
from rpe_fast.analysis.scored.data import open_scored
from rpe_fast.cli.flags import column_flags, given
from rpe_fast.cli.json_text import json_text
from rpe_fast.errors import InputError
from rpe_fast.io import writing
from rpe_fast.support.terminal import counted, plain

FOUND = 3
_TABLE_ROWS = 20


def search_flags(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add SCORED, and the flags that `searching` takes."""
    gap = f"Most unflagged rows between two flagged rows of one event.  [default: {DEFAULT_GAP}]"
    series = "Only this series; * and ? are wildcards. Repeatable."
    for add in (
        column_flags,
        click.option("--gap", type=int, metavar="N", help=gap),
        click.option("--until", metavar="TIME", help="Only events that began by this time."),
        click.option("--since", metavar="TIME", help="Only events that lasted until this time."),
        click.option("--series", multiple=True, metavar="NAME", help=series),
        click.argument("scored"),
    ):
        function = add(function)
    return function


@contextlib.contextmanager
def searching(scored: str, output: str | None, flags: dict[str, Any]) -> Iterator[Search]:
    """Open SCORED and pick its series, once it is clear that `output` would not replace it."""
    filters = given(flags)
    columns = {name: filters.pop(name, None) for name in ("id", "time", "value")}
    if "series" in filters:
        filters["series"] = list(filters["series"])
    with open_scored(scored, **columns) as data:
        if output is not None:
            target = writing.writable_path(output)
            if target.exists() and any(target.samefile(path) for path in data.paths):
                raise InputError(f"the output {output} is the scored file: name another")
            if Path(os.path.realpath(scored)) in target.parents and target.suffix == ".parquet":
                raise InputError(f"the output {output} is inside the scored folder: name another")
        yield Search.of(data, **filters)


@click.command("events")
@click.option(
    "-n",
    "--limit",
    type=int,
    metavar="N",
    help=f"Only the N worst.  [default: {_TABLE_ROWS} in the table, else all]",
)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON array in place of the table.")
@click.option("-o", "--output", metavar="FILE", help="Write a .parquet or .json file.")
@click.option("--fail-on-events", is_flag=True, help=f"Exit with {FOUND} if there is an event.")
@search_flags
def command(
    scored: str,
    limit: int | None,
    as_json: bool,
    output: str | None,
    fail_on_events: bool,
    **flags: Any,
) -> int:
    """List the events in SCORED, worst first.

    SCORED is a file or folder that `rpe-fast score` wrote. An event is a run of nearby flagged
    rows in one series.
    """
    suffix = None if output is None else Path(output).suffix.lower()
    if suffix not in (None, ".parquet", ".json"):
        raise InputError(f"cannot tell the format of {output}: end its name in .parquet or .json")
    is_table = output is None and not as_json
    with searching(scored, output, flags) as search:
        ranking = rank(search, _TABLE_ROWS if limit is None and is_table else limit)
        if is_table:
            click.echo(events_text(ranking))
    if as_json:
        click.echo(json_text(ranking.table()))
    if output is not None:
        table = ranking.table()
        with writing.whole_file(output) as draft:
            if suffix == ".json":
                draft.write_text(json_text(table) + "\n", encoding="ascii")
            else:
                table.write_parquet(draft)
        wrote = f"Wrote {counted(len(table), 'row')} to {plain(output)}"
        click.echo(f"{headline(ranking)}. {wrote}", err=as_json)
    return FOUND if fail_on_events and ranking.events else 0
