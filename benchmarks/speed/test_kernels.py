"""The scorer beside its baselines, refits included, and its growth with the fleet."""

from collections.abc import Callable

import numpy as np
import pytest
from numpy.typing import NDArray

import rpe_fast
from benchmarks.baselines.plain_rpe import batched_numpy, plain_numba
from benchmarks.data import data_folder
from benchmarks.speed.conftest import Measure, in_turns
from benchmarks.speed.fleets import smd, spiked

FLEETS: dict[str, Callable[[], NDArray[np.float64]]] = {
    "1000x5000": lambda: spiked(1000, 5000),
    "smd": smd,
    "100000x300": lambda: spiked(100_000, 300),
}
BASELINES = {"plain-numba": plain_numba, "batched-numpy": batched_numpy}
SCORERS = {
    f"{preset}-{threads}": (preset, threads) for preset in ("paper", "fleet") for threads in (1, 2)
}
BASELINE_POINTS = 100_000  # the baselines take one series at a time, so a sample gives their rate


@pytest.mark.parametrize("scorer", [*BASELINES, *SCORERS])
@in_turns
@pytest.mark.parametrize("fleet", FLEETS)
def test_scorers(measure: Measure, fleet: str, turn: int, scorer: str) -> None:
    if fleet == "smd" and not data_folder().is_dir():
        pytest.skip("set RPE_FAST_DATA to the folder of the public data sets")
    values = FLEETS[fleet]()
    if scorer in BASELINES:
        sample = values[:: values.size // BASELINE_POINTS].copy()
        measure(fleet, scorer, lambda: BASELINES[scorer](sample), sample.size)
        if turn == 0 and fleet != "smd":  # whose flat stretches leave the answer open
            ours = rpe_fast.residuals(sample, "paper")
            np.testing.assert_allclose(BASELINES[scorer](sample), ours, rtol=0, atol=1e-7)
    else:
        preset, threads = SCORERS[scorer]
        measure(fleet, scorer, lambda: rpe_fast.residuals(values, preset, threads), values.size)


@pytest.mark.parametrize("shape", [(1000, 5000), (1000, 50_000), (10_000, 5000), (1, 1_000_000)])
@in_turns
@pytest.mark.parametrize("preset", ["paper", "fleet"])
def test_growth(measure: Measure, preset: str, turn: int, shape: tuple[int, int]) -> None:
    values = spiked(*shape)
    name = "{:,} x {:,}".format(*shape)
    group = f"growth of {preset}"
    measure(group, name, lambda: rpe_fast.residuals(values, preset, 1), values.size)


@pytest.mark.parametrize("share", [0, 0.001, 0.05])
@in_turns
def test_missing_values(measure: Measure, turn: int, share: float) -> None:
    values = spiked(1000, 5000).copy()
    values[np.random.default_rng(0).random(values.shape) < share] = np.nan
    name = f"{share:.1%} missing"
    measure("fleet with holes", name, lambda: rpe_fast.residuals(values, threads=1), values.size)
