"""`rpe-fast events`."""

from typing import Any

import click

from rpe_fast.analysis.events.ranking import RANKINGS, Ranking
from rpe_fast.analysis.events.wording import events_text, headline, silence_note
from rpe_fast.cli.help_text import Command
from rpe_fast.cli.searching import TABLE_ROWS, deliver, gate, listing_flags, searching


@click.command(
    "events",
    cls=Command,
    examples=[
        "rpe-fast events scored.parquet",
        "rpe-fast events scored.parquet --series 'web-*' --since 2026-03-25 --json",
    ],
)
@click.option("--silence", is_flag=True, help="Also list the series that stopped reporting.")
@click.option(
    "--rank-by",
    type=click.Choice(list(RANKINGS)),
    default="severity",
    show_default=True,
    help="What makes an event worse.",
)
@listing_flags
def command(
    scored: str,
    limit: int | None,
    as_json: bool,
    output: str | None,
    fail_on_events: bool,
    silence: bool,
    rank_by: str,
    **flags: Any,
) -> int:
    """List the events in SCORED, worst first.

    SCORED is a file or folder that `rpe-fast score` wrote. An event is a run of nearby flagged
    rows in one series.
    """
    is_table = output is None and not as_json
    with searching(scored, output, flags) as search:
        ranking = Ranking(
            search, TABLE_ROWS if limit is None and is_table else limit, rank_by, silence
        )
        if is_table:
            click.echo(events_text(ranking))
        else:
            deliver(ranking.table(), as_json, output, headline(ranking))
        if not silence and (note := silence_note(search, "--silence")):
            click.echo(f"\n{note}" if is_table else note, err=as_json)
        return gate(search, ranking.events) if fail_on_events else 0
