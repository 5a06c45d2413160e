"""An increment is read as one run over all the rows would read it, or is refused."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import rpe_fast
from rpe_fast import InputError
from tests.pipeline.fleets import assert_same

STAMP = pl.col("timestamp")
RESULTS = ["residual", "score", "status"]


def hourly(start, days):
    end = start + timedelta(days)
    stamps = pl.datetime_range(start, end, "1h", closed="left", eager=True)
    values = np.sin(np.arange(len(stamps)) / 4) + np.random.default_rng(0).normal(0, 0.02)
    return pl.DataFrame({"timestamp": stamps, "value": values})


def night_by_night(folder, kind):
    def score(frame, **keywords):
        getattr(frame, f"write_{kind}")(folder / f"in.{kind}")
        rpe_fast.score_file(folder / f"in.{kind}", folder / "out", folder / "state", **keywords)
        return pl.read_parquet(folder / "out")

    return score


@pytest.fixture(params=["parquet", "csv"])
def night(request, tmp_path):
    return night_by_night(tmp_path, request.param)


def assert_as_one_run(outputs, frame):
    whole = rpe_fast.score(frame).select(RESULTS)
    assert whole["score"].count() > 20
    assert_same(pl.concat(output.select(RESULTS) for output in outputs), whole)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %R", "%m/%d/%Y %R"])
def test_a_first_day_that_reads_both_ways_leaves_the_order_open(night, pattern):
    frame = hourly(datetime(2024, 3, 3), 12)
    text = frame.with_columns(STAMP.dt.strftime(pattern))
    first = night(text[:24])
    with pytest.raises(InputError, match="--time-format month-first"):
        night(text[24:48])
    assert_as_one_run([first, night(text[24:])], frame)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %R", "%m/%d/%y %R", "%y-%m-%d %R"])
def test_an_order_that_rows_have_settled_is_remembered(night, pattern):
    frame = hourly(datetime(2024, 3, 26), 8)
    text = frame.with_columns(STAMP.dt.strftime(pattern))
    parts = text[:120], frame[120:144], text[144:168], text[168:]
    assert_as_one_run([night(part) for part in parts], frame)


def test_the_order_of_a_day_column_beside_a_clock_column_is_remembered(tmp_path):
    night, frame = night_by_night(tmp_path, "csv"), hourly(datetime(2024, 3, 26), 7)
    text = frame.select("value", day=STAMP.dt.strftime("%d/%m/%Y"), clock=STAMP.dt.strftime("%R"))
    assert_as_one_run([night(text[:144]), night(text[144:])], frame)


@pytest.mark.parametrize("first", [1, 24])
def test_a_few_hours_as_digits_are_not_taken_for_an_epoch(night, first):
    frame = hourly(datetime(2024, 1, 1), 8)
    digits = frame.with_columns(STAMP.dt.strftime("%Y%m%d%H").cast(pl.Int64))
    parts = digits[:first], digits[first:168], digits[168:]
    assert_as_one_run([night(part) for part in parts], frame)


def test_epochs_that_spell_dates_are_never_read_both_ways(night, tmp_path):
    frame = hourly(datetime(2024, 1, 1), 8).with_columns(
        timestamp=2024010100 + 3600 * (pl.int_range(pl.len()) - 150)
    )
    assert_as_one_run([night(part) for part in (frame[:150], frame[150], frame[151:])], frame)
    (tmp_path / "state").unlink()
    night(frame[150])
    with pytest.raises(InputError, match="--time-format"):
        night(frame[151:])
    with pytest.raises(InputError, match="start a new state"):
        night(frame[151:], time_format="s")


@pytest.mark.parametrize(
    ("name", "nights"),
    [
        ("series", [["1", "2"], ["1", "2", "x"], ["1", "2"]]),
        ("series", [["7"], ["007", "7"], ["007"]]),
        ("host", [["007", "8", "x"], ["007", "8"], ["8"]]),
    ],
)
@pytest.mark.parametrize("working", [10**9, 30_000])
def test_csv_ids_may_look_like_numbers_on_some_nights(
    tmp_path, small_budget, name, nights, working
):
    night, days = night_by_night(tmp_path, "csv"), hourly(datetime(2024, 1, 1), 15).iter_slices(120)
    parts = [
        pl.DataFrame({name: ids}).join(rows, how="cross")
        for ids, rows in zip(nights, days, strict=True)
    ]
    with small_budget(working):
        outputs = [(night(part), night(part)) for part in parts]
    for (output, retried), part in zip(outputs, parts, strict=True):
        assert_same(output, retried)
        assert output[name].cast(pl.String).equals(part[name])
    assert_as_one_run([output for output, _ in outputs], pl.concat(parts))
