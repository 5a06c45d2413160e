"""Missing values, and values of any type."""

import numpy as np
import polars as pl
import pytest

import rpe_fast
from rpe_fast import InputError
from tests.io.metrics import assert_same_results, fleet, one_series

VALUE = pl.col("value")
HOLES = {
    "alone": [150, 260, 399, 400, 555],
    "a short run": range(300, 310),
    "a run longer than the window": range(300, 380),
    "a run longer than the history": range(250, 700),
    "at the start": range(40),
    "past the warm-up from the start": range(250),
    "at the end": range(950, 1000),
    "one in five": range(2, 1000, 5),
}


@pytest.mark.parametrize("holes", HOLES)
def test_missing_values_leave_their_neighbours_scored_and_quiet(holes):
    rows = list(HOLES[holes])
    results = []
    for filler in (None, np.nan, np.inf, -np.inf):
        frame = one_series(1000)
        frame[rows, "value"] = filler
        results.append(rpe_fast.score(frame))
        assert_same_results(results[-1], results[0])
    missing = results[0]["status"] == "missing"
    assert missing.arg_true().to_list() == rows
    assert results[0].filter(missing).select("residual", "score").count().row(0) == (0, 0)
    others = results[0].filter(~missing)[100:]
    assert (others["status"] == "ok").all() and others["residual"].is_finite().all()
    assert others["residual"].abs().median() < 0.03
    assert not results[0]["is_anomaly"].any()


def test_a_spike_next_to_a_hole_is_still_found():
    frame = one_series()
    frame[[398, 399, 401], "value"] = None
    frame[400, "value"] += 1
    assert rpe_fast.score(frame)["is_anomaly"].arg_true().to_list() == [400]


@pytest.mark.parametrize("preset", ["fleet", "paper"])
def test_a_series_with_no_values_does_not_stop_the_fleet(preset):
    frame = fleet().with_columns(pl.when(pl.col("series") != "b").then(VALUE))
    result = rpe_fast.score(frame, preset=preset)
    assert (result["status"][330:660] == "missing").all()
    assert_same_results(result[660:], rpe_fast.score(fleet(), preset=preset)[660:])
    assert (rpe_fast.score(frame.with_columns(value=None))["status"] == "missing").all()


COUNTS = one_series(300).with_columns((VALUE * 50 + 60).round())
NUMERIC = (
    *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.Int128, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64),
    *(pl.Float16, pl.Float32, pl.Decimal(9, 2), pl.Decimal(38, 10), pl.String),
)
TYPES = {
    **{str(dtype): VALUE.cast(dtype) for dtype in NUMERIC},
    **{
        f"duration in {unit}": pl.duration(seconds=VALUE.cast(int), time_unit=unit)
        for unit in ("ms", "us", "ns")
    },
    "category": VALUE.cast(pl.String).cast(pl.Categorical("readings")),
    "padded text": pl.format(" +{}e0 ", VALUE).fill_null("n/a"),
}


@pytest.mark.parametrize("kind", TYPES)
def test_values_of_any_type_are_scored_as_numbers_and_keep_their_type(kind):
    plain = COUNTS.clone()
    plain[200, "value"] = None
    frame = plain.with_columns(value=TYPES[kind])
    result = rpe_fast.score(frame)
    assert_same_results(result, rpe_fast.score(plain))
    assert result["value"].equals(frame["value"], check_dtypes=True)


def test_truth_is_one_and_zero():
    frame = COUNTS.with_columns(VALUE > 60)
    expected = rpe_fast.score(frame.cast({"value": pl.Float64}))
    assert_same_results(rpe_fast.score(frame), expected)
    assert_same_results(rpe_fast.score(frame.cast({"value": pl.String})), expected)


@pytest.mark.parametrize("text", ["12 apples", "1,5", "0x10", "\x1b[2J"])
def test_text_that_is_no_number_is_named_with_its_column_and_row(text):
    frame = COUNTS.cast({"value": pl.String})
    frame[122, "value"] = text
    with pytest.raises(InputError) as error:
        rpe_fast.score(frame)
    assert f"column 'value', row 123: {text!r}" in str(error.value)


@pytest.mark.parametrize("value", [pl.concat_list(VALUE), pl.struct(VALUE), pl.col("timestamp")])
def test_a_type_that_holds_no_numbers_is_refused(value):
    with pytest.raises(InputError, match=r"'value' holds .* not numbers"):
        rpe_fast.score(COUNTS.with_columns(value=value))
