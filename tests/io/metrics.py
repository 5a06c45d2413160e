"""Small clean inputs, for tests to spoil."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from rpe_fast.columns import RESULTS

START = datetime(2024, 1, 1)


def sine(count, seed=0, period=24):
    noise = np.random.default_rng(seed).normal(0, 0.02, count)
    return np.sin(2 * np.pi * np.arange(count) / period) + noise


def clock(count, step=timedelta(hours=1), start=START):
    return pl.datetime_range(start, start + (count - 1) * step, step, eager=True).alias("timestamp")


def one_series(count=600, seed=0):
    return pl.DataFrame({"timestamp": clock(count), "value": sine(count, seed)})


def fleet(ids=("a", "b", "c"), count=330):
    """Series one after another, each with its own noise."""
    return pl.concat(
        one_series(count, seed).select(pl.lit(name).alias("series"), pl.all())
        for seed, name in enumerate(ids)
    )


def assert_same_results(left, right):
    assert right["residual"].count() > 0
    assert_frame_equal(left.select(RESULTS), right.select(RESULTS), check_exact=True)
