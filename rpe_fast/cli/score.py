"""`rpe-fast score`."""

import json
import logging
import os
import sys
from typing import Any

import click

from rpe_fast.cli.flags import column_flags, given, option_flags, reading_flags, threads_flag
from rpe_fast.cli.help_text import Command
from rpe_fast.support.threads import thread_count


@click.command(
    "score",
    cls=Command,
    examples=[
        "rpe-fast score metrics.csv -o scored.parquet",
        "rpe-fast score metrics.csv -o scored.parquet --threshold 6 --bands",
        "rpe-fast score metrics/ -o day.parquet --since 2026-03-25 --until 2026-03-25",
    ],
)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "-o", "--output", required=True, metavar="OUTPUT", help="The Parquet or CSV file to write."
)
@option_flags
@column_flags
@click.option("--prefix", metavar="TEXT", help="Put this before the names of the new columns.")
@click.option(
    "--raw-text",
    is_flag=True,
    help="In CSV output, put no apostrophe before text that a spreadsheet would run.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
@click.option("--since", metavar="TIME", help="Write only rows from this time on.")
@click.option(
    "--until", metavar="TIME", help="Write only rows up to this time, or through this day."
)
@click.option(
    "--history",
    metavar="SPAN",
    help="How far before --since to learn from, or all.  [default: to suit the seasons]",
)
@click.option("--state", metavar="PATH", help="A file that carries each series from run to run.")
@click.option(
    "--lateness",
    metavar="SPAN",
    help="With --state: rows this close to the newest are provisional, and may be sent again.",
)
@click.option(
    "--expire-after",
    metavar="SPAN",
    help="With --state: drop the series that have been absent so long, such as 30d.  "
    "[default: never]",
)
@click.option(
    "--memory",
    metavar="SIZE",
    help="A limit such as 2GB.  [default: half of the machine or container]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, into a folder.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
@threads_flag
@reading_flags
def command(inputs: tuple[str, ...], output: str, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Score every row of INPUT, and write it to OUTPUT.

    INPUT is a file, glob or folder of Parquet, CSV, JSON, Arrow, Excel or Delta data, or an export
    from Prometheus, VictoriaMetrics, InfluxDB or Grafana. OUTPUT has the same rows, with the new
    columns expected, residual, score, is_anomaly and status.
    """
    if flags["threads"] and "polars" not in sys.modules:
        # Polars sizes its pool once, on import.
        os.environ.setdefault("POLARS_MAX_THREADS", str(thread_count(flags["threads"])))
    if flags["scheduler"]:
        # Dask logs a traceback for each connection that fails; the error says it in one line.
        logging.getLogger("distributed.client").disabled = True
    from rpe_fast.api.job import score_file

    summary = score_file(list(inputs), output, progress=not quiet, **given(flags))
    click.echo(json.dumps(summary.as_dict()) if as_json else summary)
