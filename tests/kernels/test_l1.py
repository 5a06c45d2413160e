"""The ℓ1 solver against HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.kernels.solvers import solve_l1


def lowest_cost(design, values):
    """The optimum of the dual linear programme."""
    result = linprog(-values, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=(-1, 1))
    assert result.success
    return -result.fun


def orthonormal(rng, rows, rank):
    return np.linalg.qr(rng.normal(size=(rows, rank)))[0]


def noisy(rng, rows, rank):
    return rng.normal(size=(rows, rank)), rng.standard_cauchy(rows)


def exact_but_for_spikes(rng, rows, rank):
    design = rng.normal(size=(rows, rank))
    return design, design @ rng.normal(size=rank) + 9 * (rng.random(rows) < 0.15)


def small_integers(rng, rows, rank):
    return rng.integers(-1, 2, (rows, rank)) * 1.0, rng.integers(-1, 2, rows) * 1.0


def mostly_zero(rng, rows, rank):
    return rng.normal(size=(rows, rank)), 1.0 * (rng.random(rows) < 0.2)


def repeated_rows(rng, rows, rank):
    picks = rng.integers(0, rank + 2, rows)
    return rng.normal(size=(rank + 2, rank))[picks], rng.integers(0, 3, rows) * 1.0


def lost_rank(rng, rows, rank):
    inner = rank // 2
    return rng.normal(size=(rows, inner)) @ rng.normal(size=(inner, rank)), rng.normal(size=rows)


def sinusoids(rng, rows, rank):
    angles = np.outer(np.arange(rows), np.arange(rank) // 2 + 1) * np.pi / 6
    return np.cos(angles + np.arange(rank) % 2 * np.pi / 2), np.arange(rows) % 3 * 1.0


@pytest.mark.parametrize(
    "case",
    [noisy, exact_but_for_spikes, small_integers, mostly_zero, repeated_rows, lost_rank, sinusoids],
)
def test_reaches_the_linear_programmes_optimum(case):
    rng = np.random.default_rng(1)
    shapes = [(rng.integers(1, 50), rng.integers(1, 13)) for _ in range(80)]
    for rows, rank in [*shapes, (30, 30), (512, 32)]:
        design, values = case(rng, rows, rank)
        cost = np.abs(values - design @ solve_l1(design, values)).sum()
        assert cost == pytest.approx(lowest_cost(design, values), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("spike", [1e6, 1e18, 1e300, -1.7e308])
def test_the_size_of_an_outlier_does_not_move_the_fit(spike):
    rng = np.random.default_rng(2)
    compared = 0
    for _ in range(200):
        design, values = orthonormal(rng, 30, 10), rng.normal(size=30)
        values[7] = np.sign(spike) * 1e3
        want = solve_l1(design, values)
        values[7] = spike
        got = solve_l1(design, values)
        assert np.isfinite(got).all()
        if np.abs(want).max() < 50:
            np.testing.assert_allclose(got, want, atol=1e-8)
            compared += 1
    assert compared > 190


@pytest.mark.parametrize("scale", [1e-300, 1e-12, 1e12, 1e300])
def test_has_no_scale_of_its_own(scale):
    design, values = noisy(np.random.default_rng(3), 30, 6)
    np.testing.assert_allclose(solve_l1(design, values * scale) / scale, solve_l1(design, values))


def test_nothing_to_fit_gives_zeros():
    assert solve_l1(np.zeros((0, 3)), np.zeros(0)).tolist() == [0, 0, 0]
    assert solve_l1(np.zeros((5, 2)), np.ones(5)).tolist() == [0, 0]
    assert solve_l1(np.zeros((5, 0)), np.ones(5)).size == 0
