"""`rpe-fast report`."""

from typing import Any

import click

from rpe_fast.analysis.events.wording import quiet_advice
from rpe_fast.analysis.incidents.wording import headline
from rpe_fast.analysis.report.page import require_report_extra, write_report
from rpe_fast.cli.help_text import Command
from rpe_fast.cli.searching import search_flags, searching, threshold_flag
from rpe_fast.io import writing
from rpe_fast.support.terminal import plain


@click.command("report", cls=Command, examples=["rpe-fast report scored.parquet -o report.html"])
@click.option(
    "-o", "--output", default="report.html", show_default=True, metavar="FILE", help="The page."
)
@threshold_flag
@search_flags
def command(scored: str, output: str, **flags: Any) -> None:
    """Chart the worst incidents in SCORED on one HTML page.

    SCORED is a file or folder that `rpe-fast score` wrote. The page works offline.
    """
    require_report_extra()
    with (
        searching(scored, output, flags, detailed=True) as search,
        writing.whole_file(output) as draft,
    ):
        found = write_report(search, scored, draft)
        advice = "" if found.count else f" {quiet_advice(search)}"
    click.echo(f"{headline(found)}.{advice}\nReport: {plain(output)}")
