"""`rpe-fast report`."""

from typing import Any

import click

from rpe_fast.analysis.events.wording import headline, quiet_advice
from rpe_fast.analysis.report.page import require_report_extra, write_report
from rpe_fast.cli.events import search_flags, searching
from rpe_fast.io import writing
from rpe_fast.support.terminal import plain


@click.command("report")
@click.option(
    "-o", "--output", default="report.html", show_default=True, metavar="FILE", help="The page."
)
@search_flags
def command(scored: str, output: str, **flags: Any) -> None:
    """Chart the worst events in SCORED on one HTML page.

    SCORED is a file or folder that `rpe-fast score` wrote. The page works offline.
    """
    require_report_extra()
    with searching(scored, output, flags) as search, writing.whole_file(output) as draft:
        ranking = write_report(search, scored, draft)
        advice = "" if ranking.events else f" {quiet_advice(search)}"
    click.echo(f"{headline(ranking)}.{advice}\nReport: {plain(output)}")
