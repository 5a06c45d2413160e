"""Other detectors on the same seasonal series, each on one thread and as its own docs would run it.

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
from benchmarks.speed.fleets import DAY, seasonal

Floats = NDArray[np.float64]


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
    return lambda: [models.MSTL(DAY).fit(series).predict_in_sample() for series in values]


def augurs_mstl(*periods: int) -> Callable[[Floats], Callable[[], Any]]:
    """One fit on each whole series, as for `mstl`."""

    def set_up(values: Floats) -> Callable[[], Any]:
        augurs = pytest.importorskip("augurs")

        def run() -> None:
            for series in values:
                model = augurs.MSTL.ets(list(periods))
                model.fit(series)
                model.predict_in_sample(0.95)

        return run

    return set_up


def ours(preset: str) -> Callable[[Floats], Callable[[], Any]]:
    return lambda values: lambda: rpe_fast.score(seasonal(len(values)), preset=preset, threads=1)


# Each with the number of series that it gets.
PEERS: dict[str, tuple[Callable[[Floats], Callable[[], Any]], int]] = {
    "rpe-fast, the default": (ours("fleet"), 200),
    "rpe-fast, paper": (ours("paper"), 200),
    "augurs MSTL, daily": (augurs_mstl(DAY), 2),
    "augurs MSTL, daily and weekly": (augurs_mstl(DAY, 7 * DAY), 2),
    "statsforecast MSTL, daily": (mstl, 1),
    "spectral residual": (lambda values: lambda: list(map(spectral_residual.scores, values)), 2),
    "River HalfSpaceTrees": (half_space_trees, 1),
    "STUMPY stumpi": (stumpi, 1),
}


@pytest.mark.parametrize("peer", PEERS)
@in_turns
def test_peers(measure: Measure, turn: int, peer: str) -> None:
    if pl.thread_pool_size() > 1:
        pytest.skip("set POLARS_MAX_THREADS=1")
    set_up, series = PEERS[peer]
    values = seasonal(series)["value"].to_numpy(writable=True).reshape(series, -1)
    measure("peers", peer, set_up(values), values.size)
