"""The order of day, month and year in dates as text."""

from datetime import datetime

import polars as pl
import pytest

from rpe_fast import InputError
from rpe_fast.columns import find_columns
from rpe_fast.columns.times import ticks
from rpe_fast.io.readers.interface import ReadOptions
from rpe_fast.io.readers.source import open_source

STAMP = pl.col("timestamp")


def rows(start, end, every):
    stamps = pl.datetime_range(datetime(*start), datetime(*end), every, eager=True)
    return pl.DataFrame({"timestamp": stamps}).with_columns(value=1.5)


@pytest.fixture(params=["parquet", "csv"])
def read(request, tmp_path):
    """The times that are read from a file of these rows."""

    def times(frame, time_format=None):
        path = tmp_path / f"in.{request.param}"
        getattr(frame, f"write_{request.param}")(path)
        with open_source(path, ReadOptions(time_format=time_format)) as source:
            columns = find_columns(source.frame, time_format=time_format)
            return ticks(source.frame.collect()[columns.time], columns).to_list()

    return times


def micros(frame):
    return frame["timestamp"].dt.epoch("us").to_list()


@pytest.mark.parametrize("pattern", ["%y-%m-%d %R", "%y/%m/%dT%T", "%d.%m.%y %R", "%m/%d/%y %R"])
@pytest.mark.parametrize(
    "span",
    [
        ((2024, 1, 12), (2024, 1, 14), "1h"),
        ((2024, 1, 2), (2024, 3, 1), "1d"),
        ((2015, 1, 1), (2024, 12, 31), "1d"),
        ((2022, 1, 3), (2024, 6, 1), "1w"),
        ((2021, 1, 15), (2024, 12, 15), "1mo"),
        ((1998, 12, 1), (1999, 2, 1), "6h"),
    ],
)
def test_the_rows_settle_which_end_a_short_year_is_at(read, span, pattern):
    frame = rows(*span).sample(fraction=1, shuffle=True, seed=0)
    assert read(frame.with_columns(STAMP.dt.strftime(pattern))) == micros(frame)


@pytest.mark.parametrize(
    ("span", "pattern", "order"),
    [
        (((2024, 1, 2), (2024, 1, 2, 23), "1h"), "%y-%m-%d %R", "year-first"),
        (((2024, 1, 2), (2024, 1, 20), "1d"), "%y-%m-%d", "year-first"),
        (((2002, 1, 24), (2020, 1, 24), "1y"), "%d-%m-%y", "day-first"),
        (((2024, 3, 3), (2024, 3, 3, 23), "1h"), "%m/%d/%y %R", "month-first"),
    ],
)
def test_a_short_year_that_no_row_settles_is_refused_until_named(read, span, pattern, order):
    text = rows(*span).with_columns(STAMP.dt.strftime(pattern))
    with pytest.raises(InputError, match=f"--time-format {order}"):
        read(text)
    assert read(text, order) == micros(rows(*span))


def test_a_named_month_has_its_day_first_unless_told(read):
    frame = rows((2024, 1, 2), (2024, 1, 20), "1d")
    assert read(frame.with_columns(STAMP.dt.strftime("%d-%b-%y"))) == micros(frame)
    assert read(frame.with_columns(STAMP.dt.strftime("%y-%b-%d")), "year-first") == micros(frame)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %T", "%m/%d/%Y %T"])
def test_a_long_first_day_that_reads_both_ways_settles_nothing(read, pattern):
    frame = pl.concat(
        [rows((2024, 3, 3), (2024, 3, 3, 4), "1s"), rows((2024, 3, 13), (2024, 3, 14), "1h")]
    )
    assert read(frame.with_columns(STAMP.dt.strftime(pattern))) == micros(frame)


def test_a_column_of_clock_times_helps_to_settle_the_days(tmp_path):
    frame = rows((2024, 1, 2), (2024, 1, 4), "1h")
    day, clock = STAMP.dt.strftime("%y-%m-%d"), STAMP.dt.strftime("%R")
    frame.select("value", day=day, clock=clock).write_csv(tmp_path / "in.csv")
    with open_source(tmp_path / "in.csv") as source:
        assert micros(source.frame.collect()) == micros(frame)
