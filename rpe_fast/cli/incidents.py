"""`rpe-fast incidents`."""

from typing import Any

import click

from rpe_fast.analysis.incidents.ranking import Incidents
from rpe_fast.analysis.incidents.table import incident_table
from rpe_fast.analysis.incidents.wording import headline, incidents_text
from rpe_fast.cli.help_text import Command
from rpe_fast.cli.searching import TABLE_ROWS, deliver, gate, listing_flags, searching


@click.command(
    "incidents",
    cls=Command,
    examples=[
        "rpe-fast incidents scored.parquet",
        "rpe-fast incidents scored.parquet --json --fail-on-events",
    ],
)
@listing_flags
def command(
    scored: str,
    limit: int | None,
    as_json: bool,
    output: str | None,
    fail_on_events: bool,
    **flags: Any,
) -> int:
    """List the incidents in SCORED, worst first.

    SCORED is a file or folder that `rpe-fast score` wrote. An incident is a group of events and
    silences that coincide across series, with the labels that those series share. A lone event
    is an incident of one series.
    """
    is_table = output is None and not as_json
    with searching(scored, output, flags, detailed=True) as search:
        found = Incidents(search, TABLE_ROWS if limit is None and is_table else limit)
        if is_table:
            click.echo(incidents_text(found))
        else:
            deliver(incident_table(found), as_json, output, headline(found))
        return gate(search, found.count) if fail_on_events else 0
