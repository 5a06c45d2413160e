"""`events`, `incidents` and `report` beside the scoring: time, peak memory and page size.

    python -m benchmarks.events_and_report

Each command is a process of its own, timed from start to exit. The fleet is the paper's signal
with rows in time order, and with spikes that are rare (0.01% of rows) or everywhere (1%).
"""

import multiprocessing
import tempfile
from pathlib import Path

import click

from benchmarks.etl.processes import python
from rpe_fast.support.terminal import table

_SPIKE_SHARES = (0.0001, 0.01)


def write_fleet(path: Path, series: int, length: int, share: float) -> None:
    """Write a fleet in which `share` of the rows are spikes."""
    import numpy as np
    import polars as pl

    from rpe_fast.demo.synthetic import paper_signal

    rng = np.random.default_rng(0)
    values = paper_signal(rng, series, length).T.ravel()
    spikes = rng.integers(values.size, size=round(share * values.size))
    values[spikes] += rng.choice([-1, 1], len(spikes)) * rng.uniform(2, 6, len(spikes))
    row = pl.int_range(pl.len())
    pl.LazyFrame({"value": values}).select(
        series=pl.format("host-{}", row % series),
        timestamp=pl.datetime(2026, 1, 1) + pl.duration(minutes=row // series),
        value="value",
    ).sink_parquet(path)


def measure(folder: Path, series: int, length: int, share: float, runs: int) -> list[list[str]]:
    """A row of the table for each command: its fastest run, and its highest peak."""
    metrics, scored, page = (folder / name for name in ("in.parquet", "out.parquet", "page.html"))
    # A child's peak memory starts from its parent's, so this process stays small.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(write_fleet, (metrics, series, length, share))
    commands = [
        ("score", metrics, "-o", scored),
        ("events", scored),
        ("incidents", scored),
        ("report", scored, "-o", page),
    ]
    rounds = [[python("-m", "rpe_fast", *command) for command in commands] for _ in range(runs)]
    scoring = min(costs[0] for costs in rounds)
    return [
        [
            f"{series:,} x {length:,}",
            f"{share:.2%}",
            name,
            f"{min(costs).seconds:.2f}",
            f"{min(costs).seconds / scoring.seconds:.2f}",
            f"{min(costs).cpu_seconds / scoring.cpu_seconds:.2f}",
            f"{max(cost.peak_bytes for cost in costs) / 1e6:,.0f}",
            f"{page.stat().st_size / 1e6:.1f}" if name == "report" else "",
        ]
        for name, *costs in zip((command[0] for command in commands), *rounds, strict=True)
    ]


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--series", default=10_000, help="Series in the fleet.")
@click.option("--length", multiple=True, default=[500, 5000], help="Rows a series. Repeatable.")
@click.option("--runs", default=3, help="Runs of each command. The first may have to compile.")
def main(series: int, length: tuple[int, ...], runs: int) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for one in length:
            for share in _SPIKE_SHARES:
                rows += measure(Path(folder), series, one, share, runs)
    figures = ["seconds", "of scoring's", "of its CPU time", "peak MB", "page MB"]
    click.echo(table(["fleet", "spikes", "command", *figures], rows, right=figures))


if __name__ == "__main__":
    main()
