"""The calibrations, fed residuals directly."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import signal, stats

from rpe_fast import Options
from rpe_fast.core.stages.calibration import calibrate, state_size
from rpe_fast.kernels.calibration import normal, recent

GROUPED = np.zeros(0, np.uint32)
both_methods = pytest.mark.parametrize("calibration", ["evt", "lssm"])


def calibrated(residuals, calibration, state=None, unit=1.0, level=0.0, order=GROUPED, **changes):
    """Scores and p-values, given a robust score that knows the noise's `unit`."""
    options = Options(calibration=calibration, **changes)
    series, length = np.atleast_2d(residuals).shape
    flat = residuals.flatten()
    score, p_value = np.abs(flat) / unit, np.full(flat.size, np.nan)
    state = np.zeros((series, state_size(options))) if state is None else state
    offsets, expected = np.arange(series + 1) * length, np.full(flat.size, level)
    calibrate(options, order, offsets, state, flat, expected, score, p_value)
    return score.reshape(residuals.shape), p_value.reshape(residuals.shape)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@both_methods
@pytest.mark.parametrize("direction", ["both", "up", "down"])
@pytest.mark.parametrize("shape", [(1500, 200), (30, 10_000)])
def test_gaussian_residuals_meet_each_rate(calibration, direction, shape):
    score, p_value = calibrated(noise(*shape), calibration, direction=direction)
    for rate in (0.1, 0.01, 0.001):
        assert rate / 2 < (p_value < rate).mean() < rate * 2
    assert (score > 5).mean() < 2e-5


@both_methods
def test_a_heavier_tail_is_learned(calibration):
    residuals = np.random.default_rng(0).laplace(size=(20, 10_000))
    _, p_value = calibrated(residuals, calibration)
    for rate in (0.01, 0.001):
        assert rate / 2 < (p_value < rate).mean() < rate * 2


def test_lssm_sees_through_correlated_residuals():
    residuals = signal.lfilter([1], [1, -0.9], noise(500, 1000))
    residuals[:, 900] += 10
    assert (calibrated(residuals, "lssm")[0][:, 900] > 5).mean() > 0.9
    assert (calibrated(residuals, "evt")[0][:, 900] > 5).mean() < 0.5


@both_methods
@pytest.mark.parametrize(("direction", "rows"), [("both", [9, 400, 420]), ("down", [420])])
def test_spikes_are_flagged_alone_and_in_their_direction(calibration, direction, rows):
    residuals = noise(800)
    residuals[[9, 400, 420]] = 1e300, 1.7e308, -20
    score, p_value = calibrated(residuals, calibration, direction=direction)
    if direction == "both":
        assert (p_value[rows] < 1e-6).all()
    assert np.flatnonzero(score > 5).tolist() == rows
    assert np.isfinite(score).all() and (score >= 0).all()
    assert ((p_value > 0) & (p_value <= 1)).all()


@both_methods
@pytest.mark.parametrize("row", [5, 21, 40, 100, 300])
def test_a_huge_spike_is_flagged_however_little_is_known(calibration, row):
    residuals = noise(300, row + 1)
    residuals[:, row] = 200
    assert (calibrated(residuals, calibration)[0][:, row] > 5).all()


@both_methods
@pytest.mark.parametrize("unit", [1e-280, 1e-12, 1e280])
def test_has_no_scale_of_its_own(calibration, unit):
    want = calibrated(noise(600), calibration)
    np.testing.assert_allclose(calibrated(noise(600) * unit, calibration, unit=unit), want, 1e-9)


@both_methods
@pytest.mark.parametrize("rounding", [0.0, 1e-15])
def test_a_constant_series_is_quiet_until_it_moves(calibration, rounding):
    residuals = np.append(noise(500) * rounding, 2000)
    score, p_value = calibrated(residuals, calibration, level=7.0)
    assert (score[:-1] == 0).all() and (p_value[:-1] == 1).all()
    assert score[-1] > 5


@both_methods
@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_a_new_level_of_noise_is_learned(calibration, factor):
    residuals = noise(1500) * np.repeat([1, factor, factor], 500)
    residuals[1400] = 20 * factor
    score, _ = calibrated(residuals, calibration)
    assert np.flatnonzero(score[700:] > 5).tolist() == [700]


@both_methods
def test_pieces_gaps_and_row_order_change_no_bit(calibration):
    residuals = np.random.default_rng(1).standard_t(3, (3, 700))
    residuals[:, :30] = residuals[1, 200:210] = np.nan
    whole = np.array(calibrated(residuals, calibration))
    assert (np.isnan(whole) == np.isnan(residuals)).all()

    state = np.zeros((3, state_size(Options(calibration=calibration))))
    cuts = pairwise([0, 31, 32, 55, 333, 700])
    pieces = [calibrated(residuals[:, start:stop], calibration, state) for start, stop in cuts]
    np.testing.assert_array_equal(np.concatenate(pieces, axis=2), whole)

    order = np.arange(residuals.size)[::-1]
    backwards = calibrated(residuals[::-1, ::-1], calibration, order=order)
    np.testing.assert_array_equal(np.array(backwards)[:, ::-1, ::-1], whole)


def test_the_level_is_the_percentile_of_the_ring_even_with_ties():
    magnitudes = np.random.default_rng(2).integers(1, 40, 400) * 1.0
    ring = np.zeros(recent.RECENT_SIZE)
    for seen, magnitude in enumerate(magnitudes, 1):
        recent.remember(ring, magnitude)
        kept = np.sort(magnitudes[:seen][-recent.KEPT :])
        assert ring[recent.LEVEL] == kept[-recent.level_rank(kept.size)]


@pytest.mark.parametrize("score", [0, 0.01, 0.5, 1, 2.5, 5, 20, 36, 1000])
def test_a_score_is_the_gaussian_quantile_of_its_tail(score):
    log_tail = np.log(2) + stats.norm.logsf(score)
    assert normal.score_of(log_tail) == pytest.approx(score, rel=1e-5, abs=1e-6)
