"""What the handling of messy input costs a clean one: `python -m benchmarks.inputs.clean`.

`rpe_fast.score` finds the columns, checks the times, learns each series' step and counts oddities.
The bare path trusts its input: it groups the rows, scores them by count and returns the columns.
"""

import time
from collections.abc import Callable

import click
import numpy as np
import polars as pl

import rpe_fast
from benchmarks.speed.fleets import spiked
from rpe_fast import core
from rpe_fast.batch.scoring import STATUS
from rpe_fast.columns.grouping import group_rows


def clean_fleet(series: int, length: int) -> pl.DataFrame:
    """Interleaved rows, a minute apart, with text ids."""
    names = pl.Series([f"host-{number:04}" for number in range(series)])
    minutes = np.repeat(np.arange(length), series) * np.timedelta64(1, "m")
    return pl.DataFrame(
        {
            "series": names.gather(np.tile(np.arange(series), length)),
            "timestamp": np.datetime64("2024-01-01", "us") + minutes,
            "value": spiked(series, length).T.ravel(),
        }
    )


def bare(frame: pl.DataFrame, preset: str) -> pl.DataFrame:
    """The least that scoring a clean frame takes."""
    groups = group_rows(frame.select("series"), frame.height, None)
    fleet = core.Fleet(groups.offsets, frame["value"].to_numpy(), order=groups.order)
    scores, _ = core.advance(rpe_fast.Options.from_preset(preset), fleet, threads=1)
    numbers = {name: getattr(scores, name) for name in ("residual", "expected", "score")}
    return frame.hstack(pl.DataFrame(numbers, nan_to_null=True)).with_columns(
        is_anomaly=scores.is_anomaly, status=pl.Series(scores.status).cat.to(STATUS)
    )


def full(frame: pl.DataFrame, preset: str) -> pl.DataFrame:
    """What a user calls."""
    return rpe_fast.score(frame, preset=preset, threads=1)


def cpu_seconds(path: Callable[..., object], *arguments: object) -> float:
    """The processor time of one call."""
    started = time.process_time()
    path(*arguments)
    return time.process_time() - started


@click.command(help=__doc__)
@click.option("--series", default=1000, show_default=True)
@click.option("--length", default=5000, show_default=True)
@click.option("--rounds", default=9, show_default=True)
def main(series: int, length: int, rounds: int) -> None:
    shapes = {"interleaved": clean_fleet(series, length)}
    shapes["by series"] = shapes["interleaved"].sort("series", maintain_order=True)
    print("| Preset | Rows | Bare, ns a row | Full, ns a row | Extra |\n|---|---|---|---|---|")
    for preset in ("fleet", "paper"):
        for shape, frame in shapes.items():
            if not bare(frame, preset).equals(full(frame, preset)):
                raise SystemExit("the two paths disagree")
            # Taking turns spreads any drift of the machine over both.
            turns = [
                [cpu_seconds(way, frame, preset) for way in (bare, full)] for _ in range(rounds)
            ]
            low, high = np.median(turns, axis=0) * 1e9 / frame.height
            extra = np.median([second / first for first, second in turns]) - 1
            print(f"| {preset} | {shape} | {low:.0f} | {high:.0f} | {extra:+.1%} |")


if __name__ == "__main__":
    main()
