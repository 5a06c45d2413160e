"""The compiled core against the plain reference."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rpe_fast
from benchmarks.data import REAL_SETS
from tests.core import reference
from tests.series import KINDS, generators, model_options, spiky


def compare(series, **options):
    """Check the points whose answer is unique, and return their share."""
    got = rpe_fast.residuals(series, "paper", **options)
    want, margin = reference.residuals(series, **options)
    assert np.array_equal(np.isfinite(got), ~np.isnan(want))
    unique = margin > 1e-6
    assert_allclose(got[unique], want[unique], rtol=0, atol=1e-7 * np.abs(series).max())
    return unique.sum() / max(np.isfinite(want).sum(), 1)


@pytest.mark.parametrize(("column", "outliers"), [("want", 5), ("want_spe", 0)])
def test_known_residuals(data_folder, column, outliers):
    known = pl.read_parquet(data_folder / "known_residuals.parquet")
    for series in known.partition_by("series"):
        got = rpe_fast.residuals(series["value"].to_numpy(), "paper", max_outliers=outliers)
        assert_allclose(got, series[column].to_numpy(), rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", REAL_SETS)
def test_real_series(data_folder, name):
    fleet = pl.read_parquet(data_folder / f"{name}.parquet").drop_nulls("value")
    shares = [
        compare(series["value"].to_numpy()[:500]) for series in fleet.partition_by("series")[::3]
    ]
    assert np.mean(shares) > 0.6


@settings(max_examples=120)
@given(generators, st.sampled_from(list(KINDS)), st.integers(1, 330), model_options())
def test_any_series_and_options(rng, kind, length, options):
    compare(KINDS[kind](rng, length), **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"window": 4, "max_outliers": 1},
        {"window": 33, "max_outliers": 11},
        {"window": 129, "max_outliers": 20, "rank": 32},
        {"window": 512, "warmup": 1100, "max_train": 1100},
        {"rank_rule": "singular"},
        {"rank_rule": "frobenius"},
        {"freeze_after": 300},
        {"estimator": "elementwise"},
        {"estimator": "columnwise"},
        {"estimator": "elementwise", "window": 17, "trim_percent": 4},
        {"repair": True},
        {"repair": True, "max_repair_run": 1, "retrain_every": 290, "max_train": 80},
    ],
    ids=str,
)
def test_each_option_has_unique_answers_that_agree(options):
    series = spiky(np.random.default_rng(1), options.get("warmup", 250) + 401)
    assert compare(series, **options) > 0.9


@pytest.mark.parametrize("scale", [1e-290, 1e-12, 1e12, 1e290])
def test_units_do_not_matter(scale):
    series = spiky(np.random.default_rng(2), 500)
    plain = rpe_fast.residuals(series, "paper")
    assert_allclose(rpe_fast.residuals(series * scale, "paper") / scale, plain, atol=1e-9)


@pytest.mark.parametrize("size", [1e6, 1e15, 1e300, -1.7e308])
def test_a_huge_spike_leaves_its_neighbours_exact(size):
    series = spiky(np.random.default_rng(3), 400)
    series[250] = size
    got = rpe_fast.residuals(series, "paper")
    want, _ = reference.residuals(np.clip(series, -1e100, 1e100))
    assert got[250] == pytest.approx(size, rel=1e-4)
    assert_allclose(np.delete(got, 250), np.delete(want, 250), atol=1e-7)


def test_kept_rows_that_lose_rank_still_give_bounded_residuals():
    # Every basis vector lives on one or two rows, and those are the rows that get dropped.
    series = np.zeros(300)
    series[[0, 99, 130, 131, 132]] = 5, 9, 1, -2, 4
    got = rpe_fast.residuals(series, "paper", trim_percent=0)[100:]
    assert np.abs(got).max() <= 2 * np.abs(series).max()


def test_repair_gives_way_to_a_lasting_change():
    series = np.sin(np.arange(1500) / 4) + np.random.default_rng(4).normal(0, 0.05, 1500)
    series[500:] += 6
    got = rpe_fast.residuals(series, "paper", repair=True)
    assert abs(got[500]) > 3
    assert np.abs(got[1000:]).mean() < 1
