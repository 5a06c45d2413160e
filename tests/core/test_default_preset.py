"""What the default preset makes of each kind of series. A sine has period 24 and noise 0.02."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpe_fast
from rpe_fast.core.subspace import fit_subspace
from rpe_fast.demo.synthetic import paper_signal
from tests.core import fleet_reference
from tests.core.context_reference import FIRST_ROWS, Context
from tests.core.reference import trajectory
from tests.core.test_incidents import MONDAY, frame_of, office
from tests.series import spiky

seeds = pytest.mark.parametrize("seed", range(4))


def sine(length=800, seed=0, period=24):
    noise = np.random.default_rng(seed).normal(0, 0.02, length)
    return np.sin(2 * np.pi * np.arange(length) / period) + noise


def scored(values, **options):
    return rpe_fast.score(pl.DataFrame({"value": np.asarray(values, float)}), **options)


def flagged(values, **options):
    return np.flatnonzero(scored(values, **options)["is_anomaly"]).tolist()


def bumped(values, bumps):
    values = np.array(values, float)
    values[list(bumps)] += list(bumps.values())
    return values


STEPS = np.arange(700)
TWINS = {
    "spiky": lambda rng: spiky(rng, 700) + 50,
    "step": lambda rng: spiky(rng, 700) + 20 * (STEPS > 450),
    "skewed": lambda rng: rng.lognormal(size=700),
    "walk": lambda rng: rng.normal(size=700).cumsum(),
    "louder": lambda rng: rng.normal(size=700) * np.where(STEPS > 330, 30, 1),
    "whole steps": lambda rng: np.round(3 * spiky(rng, 700)),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", TWINS)
def test_rpe_agrees_with_its_numpy_twin(kind, seed):
    values = TWINS[kind](np.random.default_rng(seed))
    result = (
        scored(values, context=False, retrain_every=100).select("residual", "score").to_numpy().T
    )
    assert_allclose(result, fleet_reference.score(values), atol=1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("minutes", "days"), [(60, 40), (5, 16)])
def test_the_whole_score_agrees_with_its_numpy_twin(minutes, days, seed):
    values = office(seed, days, minutes, has_job=bool(seed))
    day = 1440 // minutes
    values[9 * day + day // 2 :][: day // 6] *= 0.02
    values[10 * day + day // 4 :][: day // 2] = values[10 * day + day // 4]
    values[[11 * day + 3, 14 * day + 5, 15 * day + 20]] *= 1.8
    context = Context(values[:FIRST_ROWS], day, (MONDAY - datetime(1970, 1, 1)).days)
    result = rpe_fast.score(frame_of(values, minutes), timezone="UTC", retrain_every=100)
    want = fleet_reference.score(values, context)
    assert_allclose(result.select("residual", "score").to_numpy().T, want, rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("value", [7, 0])
def test_a_constant_is_just_as_expected(value):
    result = scored([value] * 500)[100:]
    assert (result["residual"] == 0).all() and (result["score"] == 0).all()
    assert not result["is_anomaly"].any()


def test_the_first_change_of_a_flat_series_is_ranked_by_its_size():
    small, large = (scored([2] * 500 + [value])["score"][500] for value in (3, 2000))
    spike = scored(bumped(np.random.default_rng(0).normal(size=501), {500: 50}))["score"][500]
    assert 0 < small < spike and 100 * small < large < np.inf


def test_a_flag_that_drops_after_a_long_calm_is_flagged():
    assert flagged([1] * 500 + [0] + [1] * 50) == [500]


@pytest.mark.parametrize("length", [8, 20, 60])
def test_one_incident_does_not_hide_a_later_spike(length):
    values = bumped(sine(), dict.fromkeys(range(400, 400 + length), 2) | {600: 0.5})
    assert 600 in flagged(values)


@pytest.mark.parametrize("row", [0, 3, 20])
@pytest.mark.parametrize("size", [3, 1e300])
def test_an_outlier_in_the_first_window_does_not_hide_later_spikes(row, size):
    assert flagged(bumped(sine(), {row: size, 150: 0.5, 450: 0.5})) == [150, 450]


@pytest.mark.parametrize("missing", [50, 60, 150])
def test_a_series_that_starts_without_values_is_not_flagged(missing):
    for seed in range(40):
        values = sine(400 + seed, seed)[seed:]
        values[:missing] = np.nan
        assert flagged(values) == []


@pytest.mark.parametrize("window", [8, 12, 80, 100, 200])
def test_another_window_finds_a_spike_and_nothing_else(window):
    assert flagged(bumped(sine(), {600: 1}), window=window) == [600]


@seeds
@pytest.mark.parametrize("weak", [0.3, 1, -1])
def test_a_weak_spike_is_found_just_after_a_strong_one(weak, seed):
    assert flagged(bumped(sine(seed=seed), {151: 50 * weak, 153: weak})) == [151, 153]


@seeds
@pytest.mark.parametrize("length", [2, 4, 8])
def test_a_run_marks_only_its_own_rows(length, seed):
    run = range(400, 400 + length)
    assert flagged(bumped(sine(seed=seed), dict.fromkeys(run, 2))) == list(run)


@pytest.mark.parametrize(("factor", "offset"), [(1, 1e9), (1e-12, 0), (1e12, 0), (-1e200, 0)])
def test_units_change_no_flag(factor, offset):
    values = bumped(sine(), {200: 0.3, 450: -1, 451: 40})
    assert flagged(values * factor + offset) == flagged(values) == [200, 450, 451]


@pytest.mark.parametrize("row", [10, 60, 100, 300])
def test_an_absurd_value_leaves_no_mark(row):
    values = bumped(sine(), {500: 0.5})
    before, after = scored(values), scored(bumped(values, {row: 1e300}))
    assert np.flatnonzero(after["is_anomaly"]).tolist() == ([row, 500] if row > 20 else [500])
    assert after["score"][100:].is_finite().all()
    soon = max(row + 1, 100)
    assert_allclose(after["residual"][soon:], before["residual"][soon:], atol=0.06)


def test_a_long_run_of_absurd_values_is_forgotten():
    values = bumped(sine(1500), dict.fromkeys(range(300, 320), 1e300) | {1200: 0.5})
    assert [row for row in flagged(values) if row > 400] == [1200]


@pytest.mark.parametrize("start", [250, 5000])
@pytest.mark.parametrize("size", [0.5, 5, 1e6])
def test_a_lasting_step_is_flagged_and_then_learned(size, start):
    values = bumped(sine(start + 600), {start + 300: 0.5})
    values[start:] += size
    assert flagged(values, adapt_after=50) == [*range(start, start + 50), start + 300]


def test_a_frozen_model_flags_a_step_until_it_ends():
    values = sine(1200)
    values[400:800] += 2
    result = scored(values, freeze_after=300)
    assert np.flatnonzero(result["is_anomaly"]).tolist() == list(range(400, 800))
    assert_allclose(result["residual"][400:800], 2, atol=0.15)


@pytest.mark.parametrize(("slope", "noise"), [(1, 0), (0.1, 0), (0.01, 1), (1, 1), (-100, 1)])
def test_a_ramp_is_not_flagged(slope, noise):
    assert flagged(slope * np.arange(3000) + np.random.default_rng(0).normal(0, noise, 3000)) == []


@seeds
def test_sparse_counts_flag_only_the_unusual(seed):
    values = (np.random.default_rng(seed).random(2000) < 0.03).astype(float)
    values[1500] = 40
    assert flagged(values) == [1500]


def test_direction_picks_a_side():
    values = bumped(sine(), {300: 1, 500: -1})
    assert flagged(values) == [300, 500]
    assert flagged(values, direction="up") == [300]
    assert flagged(values, direction="down") == [500]


def test_the_threshold_changes_flags_and_no_score():
    values = bumped(sine(), {300: 0.3, 500: 3})
    assert flagged(values, threshold=20) == [500]
    assert len(flagged(values, threshold=2)) > len(flagged(values)) == 2
    assert_array_equal(scored(values, threshold=20)["score"], scored(values)["score"])


GAPPY = {
    "slow wave": lambda rng: sine(1500, period=288),
    "walk": lambda rng: rng.normal(size=1500).cumsum(),
    "ramp": lambda rng: np.arange(1500) + rng.normal(size=1500),
    "four waves": lambda rng: paper_signal(rng, 1, 1500)[0],
}


@pytest.mark.parametrize("kind", GAPPY)
@pytest.mark.parametrize("holes", [0.05, 0.3, (90, 25), (650, 10), (650, 100), (650, 400)])
def test_missing_values_cause_no_flag_and_cost_little(kind, holes):
    rng = np.random.default_rng(0)
    values = GAPPY[kind](rng)
    usual = np.nanmedian(np.abs(rpe_fast.residuals(values)))
    values[rng.random(1500) < holes if np.isscalar(holes) else slice(holes[0], sum(holes))] = np.nan
    assert flagged(values) == []
    assert np.nanmedian(np.abs(rpe_fast.residuals(values))) < 1.6 * usual


def test_a_fit_bridges_short_holes_and_leaves_out_windows_with_long_ones():
    values = paper_signal(np.random.default_rng(0), 1, 300)[0]
    values[[20, 21, 90, *range(150, 170), 299]] = np.nan
    bridged = values.copy()
    known = np.flatnonzero(~np.isnan(values))
    bridged[[20, 21, 90]] = np.interp([20, 21, 90], known, values[known])
    windows = trajectory(bridged, 30)
    whole = windows[:, ~np.isnan(windows).any(axis=0)]
    wanted = np.linalg.svd(whole - whole.mean(axis=0), compute_uv=False) ** 2
    _, spectrum = fit_subspace(values, rpe_fast.Options.from_preset())
    assert_allclose(spectrum, wanted * windows.shape[1] / whole.shape[1], atol=1e-8)
