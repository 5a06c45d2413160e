"""`rpe-fast evaluate`."""

import os
from typing import Any

import click

from rpe_fast.analysis.evaluation.table import DEFAULT_EVENTS_PER_DAY, evaluation
from rpe_fast.analysis.evaluation.wording import evaluation_text, headline
from rpe_fast.cli.help_text import Command
from rpe_fast.cli.searching import check_output, deliver, output_flags, search_flags, split_flags
from rpe_fast.errors import InputError


@click.command(
    "evaluate",
    cls=Command,
    examples=[
        "rpe-fast evaluate scored.parquet --events-per-day 2",
        "rpe-fast evaluate scored.parquet --labels known.csv",
    ],
)
@click.option(
    "--labels",
    metavar="COLUMN|FILE",
    help="Known incidents: a column that marks their rows, or a file with start, end and any ids.",
)
@click.option(
    "--events-per-day",
    type=float,
    metavar="X",
    help="Suggest the lowest threshold that gives at most so many.  "
    f"[default: the best F1 with labels, else {DEFAULT_EVENTS_PER_DAY:g}]",
)
@click.option(
    "--threshold",
    type=float,
    multiple=True,
    metavar="X",
    help="List this threshold in place of the usual range. Repeatable.",
)
@output_flags
@search_flags
def command(
    scored: str,
    labels: str | None,
    events_per_day: float | None,
    threshold: tuple[float, ...],
    as_json: bool,
    output: str | None,
    **flags: Any,
) -> None:
    """Compare thresholds on SCORED, and suggest one.

    SCORED is a file or folder that `rpe-fast score` wrote. Each threshold gets its events a day
    and, with --labels, the known incidents that it finds, its precision and its delay.
    """
    if output and labels and os.path.realpath(output) == os.path.realpath(labels):
        raise InputError(f"the output {output} is the file of labels: name another")
    columns, filters = split_flags(flags)
    found = evaluation(scored, labels, events_per_day, threshold, filters, columns)
    check_output(output, scored, found.sweep.search.scored)
    if output is None and not as_json:
        click.echo(evaluation_text(found))
    else:
        deliver(found.table, as_json, output, headline(found))
