"""`rpe-fast demo`."""

from pathlib import Path

import click
import polars as pl

from rpe_fast.analysis.events.search import Search
from rpe_fast.analysis.incidents.ranking import Incidents
from rpe_fast.analysis.incidents.wording import incidents_text
from rpe_fast.analysis.report.page import require_report_extra, write_report
from rpe_fast.analysis.scored.data import open_scored
from rpe_fast.api.frames import score
from rpe_fast.api.job import score_file
from rpe_fast.cli.help_text import Command
from rpe_fast.demo.fleet import DAY
from rpe_fast.demo.outcome import outcome_text
from rpe_fast.demo.planting import SHORTEST, planted_fleet
from rpe_fast.errors import InputError
from rpe_fast.io import writing
from rpe_fast.support.terminal import plain

_TOP_INCIDENTS = 10
_MOST_ROWS = 50_000_000
_MARK = "rpe_fast_demo"


@click.command(
    "demo",
    cls=Command,
    examples=["rpe-fast demo --series 48 --seed 1"],
    context_settings={"show_default": True},
)
@click.option("-o", "--output", default="rpe-fast-demo", metavar="FOLDER", help="Where to write.")
@click.option("--series", type=click.IntRange(1), default=192, metavar="N", help="Series to make.")
@click.option(
    "--length", type=click.IntRange(SHORTEST), default=28 * DAY, metavar="N", help="Rows a series."
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Which fleet to make.")
def command(output: str, series: int, length: int, seed: int) -> None:
    """Generate a fleet, score it, and show what was found."""
    if series * length > _MOST_ROWS:
        raise InputError(f"the demo makes at most {_MOST_ROWS:,} rows: lower --series or --length")
    metrics, scored, page = _files_in(Path(output))
    with writing.whole_file(metrics) as draft:
        fleet, anomalies = planted_fleet(series, length, seed)
        fleet.write_parquet(draft, compression="snappy", metadata={_MARK: str(seed)})
    click.echo(
        f"Generated {length / DAY:.3g} days of {series:,} series at 5-minute steps: services in "
        "regions, with planted anomalies."
    )
    # Any compiling happens here, so that the summary below times the scoring.
    score(
        fleet.head(SHORTEST * series).filter(
            pl.col("series").is_in(fleet["series"].head(2).implode())
        )
    )
    del fleet

    click.echo("\n" + plain(f"$ rpe-fast score {metrics} -o {scored} --bands"))
    click.echo(score_file(metrics, scored, bands=True))
    with open_scored(scored) as data:
        search = Search.of(data, detailed=True)
        found = Incidents(search, _TOP_INCIDENTS)
        silent = set(found.events.filter(kind="silent")["name"])
        click.echo("\n" + outcome_text(pl.scan_parquet(scored, glob=False), anomalies, silent))
        click.echo("\n" + plain(f"$ rpe-fast incidents {scored} --limit {_TOP_INCIDENTS}"))
        click.echo(incidents_text(found) + "\n")
        try:
            require_report_extra()
        except InputError as error:
            click.echo(f"No report: {error}.")
            return
        click.echo(plain(f"$ rpe-fast report {scored} -o {page}"))
        with writing.whole_file(page) as draft:
            write_report(search, str(scored), draft)
    click.echo(f"Report: {plain(page.resolve())}")


def _files_in(folder: Path) -> list[Path]:
    """The demo's three files. They may replace those of an earlier demo, and no others."""
    files = [folder / name for name in ("metrics.parquet", "scored.parquet", "report.html")]
    if (taken := next(filter(Path.exists, files), None)) and not _is_generated(files[0]):
        raise InputError(f"the demo would replace {taken}: name another folder with --output")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder} ({error.strerror}): name another with --output"
        ) from error
    return files


def _is_generated(metrics: Path) -> bool:
    try:
        with metrics.open("rb") as stream:
            return _MARK in pl.read_parquet_metadata(stream)
    except (OSError, pl.exceptions.PolarsError):
        return False
