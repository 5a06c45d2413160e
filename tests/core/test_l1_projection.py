"""`projection="l1"` from end to end, against a linear programme for each window."""

import numpy as np
import pytest
from scipy.optimize import linprog

import rpe_fast
from rpe_fast import Options
from tests.core import reference
from tests.series import spiky


def l1_estimate(basis, window):
    """Minimise the sum of u + v, where window = basis @ a + u - v, over the points present."""
    known = ~np.isnan(window)
    rows, rank = basis[known].shape
    result = linprog(
        np.r_[np.zeros(rank), np.ones(2 * rows)],
        A_eq=np.hstack([basis[known], np.eye(rows), -np.eye(rows)]),
        b_eq=window[known],
        bounds=[(None, None)] * rank + [(0, None)] * 2 * rows,
    )
    assert result.success
    return basis[-1] @ result.x[:rank]


def programmed(series, points, **changes):
    """The residuals of some points. No fit may see a missing value."""
    options = Options.from_preset("paper", **changes)
    for point in points:
        fitted_at = point - (point - options.warmup) % options.retrain_every
        basis, _ = reference.fit(series[:fitted_at][-options.max_train :], options)
        window = series[point + 1 - options.window : point + 1].copy()
        if options.hold_out:
            window[-1] = np.nan
        yield series[point] - l1_estimate(basis, window)


@pytest.mark.parametrize(
    "changes",
    [{}, {"window": 12, "rank": 3}, {"window": 61, "max_rank": 13}, {"hold_out": True}],
    ids=str,
)
def test_matches_the_linear_programme_across_refits_and_lanes(changes):
    rng = np.random.default_rng(0)
    fleet = np.array([spiky(rng, 450) for _ in range(10)])
    got = rpe_fast.residuals(fleet, "paper", projection="l1", **changes)
    for index, series in enumerate(fleet):
        points = np.arange(100 + index, 450, 30)
        want = list(programmed(series, points, **changes))
        np.testing.assert_allclose(got[index, points], want, atol=1e-7)


def test_missing_values_are_left_out_of_the_programme():
    series = spiky(np.random.default_rng(0), 200)
    series[[110, 111, 125, 140, 141, 142]] = np.nan
    got = rpe_fast.residuals(series, "paper", projection="l1")
    np.testing.assert_allclose(got[100:], list(programmed(series, range(100, 200))), atol=1e-7)


@pytest.mark.parametrize("preset", ["paper", "fleet"])
def test_outliers_of_any_size_stay_in_their_own_rows(preset):
    spikes = np.zeros(200)
    spikes[[151, 156, 160]] = 1e6, 0.5, -30
    series = np.sin(2 * np.pi * np.arange(200) / 10) + spikes
    got = rpe_fast.residuals(series, preset, projection="l1", trim_percent=0)
    np.testing.assert_allclose(got[100:], spikes[100:], atol=1e-6)
