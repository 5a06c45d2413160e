"""A scored CSV has neither metadata nor types, and gives the events that Parquet does."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast import InputError
from rpe_fast.cli import run
from tests.analysis.test_after_scoring import FLEET, ROW, TIME

CLOCK = pl.time(ROW // 60, ROW % 60)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def score(frame, **keywords):
    pl.DataFrame(list(frame)).write_parquet("in.parquet")
    for name in ("out.csv", "out.parquet"):
        rpe_fast.score_file("in.parquet", name, **keywords)


def assert_same_events(**names):
    found = rpe_fast.events("out.csv", **names)
    assert found["series"][0] == "b"
    assert_frame_equal(found, rpe_fast.events("out.parquet"), check_dtypes=False)


@pytest.mark.parametrize("rows", [0, 10])
@pytest.mark.parametrize("keywords", [{}, {"prefix": "p_"}, {"value": ["value", "other"]}])
def test_rows_that_are_all_warm_up_have_no_events(rows, keywords, capsys):
    score(FLEET.head(rows).with_columns(other=1.5), **keywords)
    assert run(["events", "out.parquet"]) == 0
    expected = capsys.readouterr().out
    assert run(["events", "out.csv", "--fail-on-events"]) == 0
    assert capsys.readouterr().out.split(".")[0] == expected.split(".")[0]


@pytest.mark.parametrize("name", ["^a.*$", "^.*$", "*"])
@pytest.mark.parametrize("like", ["value", "series"])
def test_a_column_named_like_a_pattern_is_passed_over(name, like):
    score([*FLEET, FLEET[like].alias(name)], id="series", time="timestamp", value="value")
    assert_same_events()


def test_a_time_of_day_is_read_back():
    score(FLEET.with_columns(timestamp=CLOCK))
    assert_same_events()


def test_a_time_of_day_beside_the_full_time_names_the_flag():
    score(FLEET.select("series", "value", when=TIME, time=CLOCK), time="when")
    with pytest.raises(InputError, match=r"time of day with no date.*--time"):
        rpe_fast.events("out.csv")
    assert_same_events(time="when")
