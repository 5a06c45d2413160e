"""The fleets that speed is measured on, one series a row."""

import functools

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.data import data_folder
from rpe_fast.demo.synthetic import paper_signal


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
