import dataclasses
import math

import numpy as np
import pytest

import rpe_fast
from rpe_fast import InputError, Options
from rpe_fast.options import PRESETS


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"window": 10**9}, "window .* from 4 to 512"),
        ({"window": 3}, "window .* from 4 to 512"),
        ({"window": 30.5}, "whole number"),
        ({"window": "30"}, "whole number"),
        ({"window": True}, "whole number"),
        ({"window": None}, "whole number"),
        ({"window": 8, "max_outliers": 8}, "lower --max-outliers"),
        ({"window": 30, "max_outliers": 5, "rank": 26}, "--rank"),
        ({"window": 40, "warmup": 20}, "raise --warmup"),
        ({"window": 40, "max_train": 20}, "raise --max-train"),
        ({"window": 512, "max_train": 100_000, "estimator": "elementwise"}, "lower --max-train"),
        ({"threshold": math.nan}, "threshold"),
        ({"threshold": math.inf}, "threshold"),
        ({"trim_percent": -1}, "from 0 to 50"),
        ({"repair": "no"}, "True or False"),
        ({"estimator": "best"}, "one of simple, elementwise, columnwise"),
        ({"windw": 30}, "did you mean 'window'"),
        ({"preset": "papr"}, "choose one of fleet, paper"),
        ({"threads": 0}, "--threads"),
        ({"threads": 1.5}, "--threads"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(changes, says):
    with pytest.raises(InputError, match=says):
        rpe_fast.residuals(np.zeros(10), **changes)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("window", [4, 5, 101, 512])
def test_any_window_works_by_itself(preset, window):
    warmup = Options.from_preset(preset, window=window).warmup
    values = np.random.default_rng(0).normal(size=warmup + 20)
    found = rpe_fast.residuals(values, preset, window=window)
    first = warmup if preset == "paper" else 21
    assert np.isfinite(found).tolist() == [False] * first + [True] * (warmup + 20 - first)


def test_options_are_frozen_plain_values():
    options = Options.from_preset("paper", window=np.int64(20), threshold=np.float32(4))
    assert (type(options.window), type(options.threshold)) == (int, float)
    assert Options(**options.as_dict()) == options
    with pytest.raises(dataclasses.FrozenInstanceError):
        options.window = 10


@pytest.mark.parametrize(
    "array", [np.zeros((2, 2, 2)), 3.0, [[1.0], [1.0, 2.0]], ["a"], np.zeros(3, complex)]
)
def test_a_bad_array_is_refused(array):
    with pytest.raises(InputError, match="the array must"):
        rpe_fast.residuals(array)


@pytest.mark.parametrize("shape", [(0,), (0, 5), (3, 0), (1, 1)])
def test_an_array_too_small_to_score_keeps_its_shape(shape):
    found = rpe_fast.residuals(np.ones(shape))
    assert found.shape == shape
    assert np.isnan(found).all()


def test_an_array_of_several_blocks_gives_each_series_its_own_residuals():
    values = np.random.default_rng(0).normal(size=(37, 1500))
    alone = [rpe_fast.residuals(series) for series in values]
    np.testing.assert_array_equal(rpe_fast.residuals(values, threads=2), alone)


def test_the_public_functions_take_options_whole():
    values = np.random.default_rng(0).normal(size=400)
    options = Options.from_preset("fleet", window=20)
    by_keyword = rpe_fast.residuals(values, window=20, max_outliers=2)
    whole = rpe_fast.residuals(values, options=options, max_outliers=2)
    np.testing.assert_array_equal(whole, by_keyword)
    assert rpe_fast.Detector(options=options).options == options
    with pytest.raises(InputError, match="replaces the preset"):
        rpe_fast.residuals(values, "paper", options=options)


def test_an_option_that_does_nothing_says_so(caplog):
    rpe_fast.residuals(np.ones(5), "paper", repair_rule="spread")
    assert "--repair-rule) has no effect without --repair" in caplog.text
