"""Other detectors on the same signal, each on one thread and as its own docs would run it.

They need the `peers` extra, which has an environment of its own because it holds pandas back.
Run with POLARS_MAX_THREADS=1.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import polars as pl
import pytest
from numpy.typing import NDArray

import rpe_fast
from benchmarks.baselines import spectral_residual
from benchmarks.speed.conftest import Measure, in_turns
from benchmarks.speed.fleets import spiked

Floats = NDArray[np.float64]


def rolling_median(values: Floats) -> Callable[[], Any]:
    frame = pl.DataFrame(
        {"series": np.arange(len(values)).repeat(values.shape[1]), "value": values.ravel()}
    )
    value = pl.col("value")
    return lambda: frame.select((value - value.rolling_median(30).shift()).over("series"))


def half_space_trees(values: Floats) -> Callable[[], Any]:
    anomaly = pytest.importorskip("river.anomaly")

    def run() -> None:
        for series in values:
            model = anomaly.HalfSpaceTrees(limits={"value": (series.min(), series.max())}, seed=0)
            for value in series.tolist():
                model.score_one({"value": value})
                model.learn_one({"value": value})

    return run


def stumpi(values: Floats) -> Callable[[], Any]:
    stumpy = pytest.importorskip("stumpy")
    numba.set_num_threads(1)

    def run() -> None:
        for series in values:
            stream = stumpy.stumpi(series[:300], 30)
            for value in series[300:]:
                stream.update(value)

    return run


def mstl(values: Floats) -> Callable[[], Any]:
    """One season and one fit on each whole series, which is its quickest use and is not causal."""
    models = pytest.importorskip("statsforecast.models")
    return lambda: [models.MSTL(24).fit(series).predict_in_sample() for series in values]


# Each with the number of series that it gets.
PEERS: dict[str, tuple[Callable[[Floats], Callable[[], Any]], int]] = {
    "Polars rolling median": (rolling_median, 1000),
    "rpe-fast, paper": (lambda values: lambda: rpe_fast.residuals(values, "paper", 1), 1000),
    "rpe-fast, fleet": (lambda values: lambda: rpe_fast.residuals(values, "fleet", 1), 1000),
    "spectral residual": (lambda values: lambda: list(map(spectral_residual.scores, values)), 20),
    "River HalfSpaceTrees": (half_space_trees, 8),
    "statsforecast MSTL": (mstl, 8),
    "STUMPY stumpi": (stumpi, 2),
}


@pytest.mark.parametrize("peer", PEERS)
@in_turns
def test_peers(measure: Measure, turn: int, peer: str) -> None:
    if pl.thread_pool_size() > 1:
        pytest.skip("set POLARS_MAX_THREADS=1")
    set_up, series = PEERS[peer]
    values = spiked(1000, 5000)[:series]
    measure("peers", peer, set_up(values), values.size, rounds=1)
