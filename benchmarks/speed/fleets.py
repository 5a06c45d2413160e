"""The fleets that speed is measured on."""

import functools

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.data import data_folder
from rpe_fast.demo.synthetic import paper_signal

DAY = 288  # rows of a seasonal series


@functools.cache
def spiked(series: int, length: int) -> NDArray[np.float64]:
    """The paper's signal, with spikes of its amplitude f on 1% of the points."""
    rng = np.random.default_rng(0)
    values = paper_signal(rng, series, length)
    amplitude = np.ptp(np.quantile(values, [0.1, 0.9], axis=1), axis=0)[:, None]
    spikes = rng.choice([-1.0, 0.0, 1.0], values.shape, p=[0.005, 0.99, 0.005])
    return values + spikes * amplitude


@functools.cache
def smd() -> NDArray[np.float64]:
    """The Server Machine Dataset's series, cut to the length of the shortest."""
    frame = pl.read_parquet(data_folder() / "smd.parquet")
    parts = [part["value"].to_numpy() for part in frame.partition_by("series")]
    shortest = min(map(len, parts))
    return np.array([part[:shortest] for part in parts], np.float64)


@functools.cache
def seasonal(series: int) -> pl.DataFrame:
    """Six weeks at 5 minutes, series after series: a daily peak, quiet weekends, noise, spikes."""
    rng = np.random.default_rng(0)
    steps = np.arange(6 * 7 * DAY)
    peak = np.exp(np.cos(2 * np.pi * (steps / DAY + rng.random((series, 1)))))
    busy = np.where(steps // DAY % 7 < 5, 1.0, rng.uniform(0.3, 1, (series, 1)))
    values = rng.lognormal(4, 1, (series, 1)) * (1 + peak * busy)
    values *= rng.normal(1, 0.03, values.shape) + (rng.random(values.shape) < 0.001)
    times = np.datetime64("2024-01-01", "us") + steps * np.timedelta64(5, "m")
    names = pl.Series([f"host-{number:04}" for number in range(series)])
    return pl.DataFrame(
        {
            "series": names.gather(np.arange(series).repeat(len(steps))),
            "timestamp": np.tile(times, series),
            "value": values.ravel(),
        }
    )


def rolling_median(frame: pl.DataFrame) -> pl.DataFrame:
    """Each value less the median of the 30 before it: the simplest robust detector."""
    value = pl.col("value")
    return frame.with_columns(residual=(value - value.rolling_median(30).shift()).over("series"))
