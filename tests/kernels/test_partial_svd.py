"""The eigensolver beside LAPACK, on the spectra that trouble inverse iteration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from rpe_fast import Options, residuals
from rpe_fast.core import settings as core_settings
from rpe_fast.core.settings import settings_of
from rpe_fast.core.subspace import fit_subspace
from rpe_fast.demo.synthetic import paper_signal
from rpe_fast.kernels.compiler.jit import kernel
from rpe_fast.kernels.compiler.lanes import LANES, splat
from rpe_fast.kernels.fit.subspace import top_subspace
from rpe_fast.kernels.memory import partial
from rpe_fast.kernels.memory.extras import allocate_extras
from rpe_fast.kernels.memory.trainer import allocate_trainer
from tests.kernels.tables import lanes_of


@kernel
def run_subspace(settings, trainer, extras):
    top_subspace(settings, splat(1.0) > 0.0, trainer, extras)


def hard_matrices(rng, size):
    def rotated(spectrum):
        turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
        return turn * spectrum @ turn.T

    def gram(series):
        trajectory = sliding_window_view(series, size)
        return trajectory.T @ trajectory

    places, time, gap = np.arange(size), np.arange(5 * size - 1), 10 ** rng.uniform(-16, -4)
    beside = np.eye(size, k=1) + np.eye(size, k=-1)
    return [
        rotated(rng.random(size)),
        rotated(0.8 ** (places // 2) + gap * (places % 2)),  # nearly equal pairs
        rotated(1 + gap * rng.random(size)),  # one cluster
        rotated(0.1 ** np.minimum(places, 20)),
        np.diag(rng.integers(0, 3, size) + (places == 0)),  # exact ties
        np.diag(abs(places - size // 2) + 2.0) + beside,  # Wilkinson's
        gram(np.sin(time * 2 * np.pi / size) + rng.integers(2)),
        gram((time % rng.integers(2, 2 * size) == 0) * 1.0),
    ]


def check(seed, size, rank):
    matrices = hard_matrices(np.random.default_rng(seed), size)
    settings = settings_of(Options.from_preset("paper", window=size, rank=rank, max_outliers=0))
    trainer, extras = allocate_trainer(settings), allocate_extras(settings)
    for start in range(0, len(matrices), LANES):
        lanes_of(trainer.gram)[:, :size, :size] = matrices[start : start + LANES]
        run_subspace(settings, trainer, extras)
        check_bases(lanes_of(trainer.vectors)[..., :rank], matrices[start : start + LANES], rank)


def check_bases(bases, matrices, rank):
    for basis, matrix in zip(bases, matrices, strict=True):
        want = np.linalg.eigvalsh(matrix)[::-1]
        reduced, tolerance = basis.T @ matrix @ basis, 1e-10 * want[0]
        np.testing.assert_allclose(basis.T @ basis, np.eye(rank), rtol=0, atol=1e-12)
        np.testing.assert_allclose(matrix @ basis, basis @ reduced, rtol=0, atol=tolerance)
        np.testing.assert_allclose(np.diag(reduced), want[:rank], rtol=0, atol=tolerance)


@given(st.integers(0, 2**32), st.integers(4, 70), st.integers(1, 25))
def test_the_basis_spans_the_top_eigenvectors(seed, size, rank):
    check(seed, size, min(rank, size))


@pytest.mark.parametrize("size", [127, 256, 257, 512])
def test_the_largest_windows(size):
    check(0, size, 12)


def test_a_fit_by_itself_is_the_svd_of_the_trajectory_matrix():
    series = paper_signal(np.random.default_rng(0), 1, 300)[0]
    basis, spectrum = fit_subspace(series, Options.from_preset("paper", trim_percent=0))
    vectors, singular, _ = np.linalg.svd(sliding_window_view(series, 30).T)
    top = vectors[:, : np.sum(singular**2 > singular[0] ** 2 / 100)]
    np.testing.assert_allclose(spectrum, singular**2, rtol=1e-9)
    np.testing.assert_allclose(basis @ basis.T, top @ top.T, rtol=0, atol=1e-10)


def wide_fleet():
    """Noisy seasons, a walk, exact seasons with tied eigenvalues, a constant, noise, and holes."""
    rng, time = np.random.default_rng(1), np.arange(1700)
    fleet = np.array(
        [
            *paper_signal(rng, 3, len(time)),
            rng.normal(size=len(time)).cumsum(),
            np.sin(time * np.pi / 16) + 0.5 * np.cos(time * np.pi / 4),
            np.full(len(time), 3.0),
            rng.normal(size=len(time)),
            1e4 + np.sin(time / 7) + rng.normal(0, 0.01, len(time)),
        ]
    )
    fleet[0, rng.integers(0, len(time), 20)] = np.nan
    return fleet


@pytest.mark.parametrize(
    ("preset", "changes"),
    [("fleet", {}), ("paper", {}), ("paper", {"rank": 9}), ("paper", {"rank_rule": "frobenius"})],
)
def test_the_partial_solver_agrees_with_the_full_one_whatever_rides_beside(
    preset, changes, monkeypatch
):
    fleet = wide_fleet()
    changes = changes | {"window": 192, "warmup": 1471, "max_train": 1471, "trim_percent": 0}
    together = residuals(fleet, preset, 1, **changes)
    for series, found in zip(fleet, together, strict=True):
        np.testing.assert_array_equal(residuals(series, preset, 1, **changes), found)
    monkeypatch.setattr(partial, "LEAST_WINDOW", 1000)
    monkeypatch.setattr(core_settings._thread, "settings", None)
    fully = residuals(fleet, preset, 1, **changes)
    np.testing.assert_allclose(together, fully, rtol=0, atol=1e-7)
    assert not np.array_equal(together, fully, equal_nan=True)
