"""The options that say what is seasonal, what is no matter, and what the normal range was."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast import InputError, Options
from rpe_fast.core import state_bytes
from tests.core.test_incidents import DAY, flagged, frame_of, office


def troubled(days=21):
    values = office(0, days, has_job=True)
    values[15 * DAY + 130 : 15 * DAY + 190] *= 0.5
    values[17 * DAY + 60] *= 2
    values[18 * DAY + 150] *= 1.4
    return frame_of(values)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"threshold": 2.5},
        {"threshold": 12},
        {"direction": "up"},
        {"min_change": 300},
        {"min_change": "45%"},
        {"preset": "paper"},
        {"counter": True},
    ],
    ids=str,
)
def test_a_row_is_flagged_just_when_it_lies_outside_its_band(options):
    frame = troubled()
    if options.get("counter"):
        frame = frame.with_columns(pl.col("value").cum_sum())
    result = rpe_fast.score(frame, bands=True, **options)
    outside = (result["value"] < result["lower"]) | (result["value"] > result["upper"])
    assert outside.any() and outside.fill_null(False).equals(result["is_anomaly"])
    assert result["lower"].is_null().equals(result["score"].is_null())
    assert_frame_equal(result.drop("lower", "upper"), rpe_fast.score(frame, **options))


@pytest.mark.parametrize("row", [60, 3000, 15 * DAY + 160, 15 * DAY + 190])
@pytest.mark.parametrize("name", ["lower", "upper"])
def test_a_band_says_what_another_value_would_have_got(row, name):
    frame = troubled()[: row + 1]
    last = rpe_fast.score(frame, bands=True).row(-1, named=True)
    for share, wanted in ((0.99, []), (1.01, [row])):
        frame[row, "value"] = last["expected"] + share * (last[name] - last["expected"])
        assert flagged(frame, row) == wanted


def test_min_change_leaves_out_small_residuals():
    values = np.random.default_rng(0).normal(1000, 0.1, 900)
    values[[400, 700]] += 5, 50
    frame = frame_of(values)
    assert flagged(frame) == flagged(frame, min_change=4) == [400, 700]
    assert flagged(frame, min_change=10) == flagged(frame, min_change="2%") == [700]


@pytest.mark.parametrize("season", ["1d,1w", "1w, 1d", "288,2016", "1h,1d,1w", ["1d", "1w"]])
def test_seasons_can_be_named(season):
    assert flagged(troubled(), 14 * DAY, season=season) == flagged(troubled(), 14 * DAY)


def test_without_seasons_a_skipped_job_goes_unseen():
    values = office(0, 21, has_job=True)
    values[16 * DAY + 24 : 16 * DAY + 28] -= 700
    assert flagged(frame_of(values), 14 * DAY)
    assert flagged(frame_of(values), 14 * DAY, season="off") == []


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2026-03-17,2026-03-17\n",
        "Start;End;why\n2026-03-17 10:00;2026-03-17 16:00;maintenance\n",
        "start,end\n03/17/2026,03/17/2026\n",
    ],
)
def test_an_ignored_period_is_not_flagged_and_not_learned_from(tmp_path, text):
    (path := tmp_path / "holidays.csv").write_text(text)
    result = rpe_fast.score(troubled(), ignore=path)
    day = result[15 * DAY : 16 * DAY]
    assert not day["is_anomaly"].any() and (day["status"] == "ok").all()
    assert day["residual"][130:190].max() < -100
    spoiled = troubled()
    spoiled[15 * DAY + 150, "value"] = 1e9
    assert_frame_equal(rpe_fast.score(spoiled, ignore=path)[16 * DAY :], result[16 * DAY :])


def test_a_period_may_be_of_one_series(tmp_path):
    path = tmp_path / "periods.parquet"
    days = [date(2026, 3, 17), date(2026, 3, 19)]
    pl.DataFrame({"start": days, "end": days, "series": ["b", None]}).write_parquet(path)
    fleet = pl.concat(troubled().with_columns(series=pl.lit(name), other="value") for name in "ab")
    result = rpe_fast.score(fleet.reverse(), value=["value", "other"], ignore=path)
    for column in ("value_is_anomaly", "other_is_anomaly"):
        late = result.filter(column, pl.col("timestamp") > datetime(2026, 3, 16))
        found = set(late.select("series", pl.col("timestamp").dt.day()).rows())
        assert found == {("a", 17), ("a", 20), ("b", 20)}


@pytest.mark.parametrize(("header", "still_flagged"), [("Series ", {"a"}), ("server", set())])
def test_a_period_applies_to_all_series_only_aloud(tmp_path, caplog, header, still_flagged):
    (path := tmp_path / "periods.csv").write_text(f"Start,End,{header}\n2026-03-17,2026-03-17,b\n")
    fleet = pl.concat(troubled().with_columns(series=pl.lit(name)) for name in "ab")
    result = rpe_fast.score(fleet, ignore=path)
    day = result.filter("is_anomaly", pl.col("timestamp").dt.day() == 17)
    assert set(day["series"]) == still_flagged
    assert ("ignored in every series" in caplog.text) == (not still_flagged)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": "often"}, "--season"),
        ({"season": "5h,1d,1w"}, "two seasons"),
        ({"timezone": "Mars/Olympus"}, "Europe/Berlin"),
        ({"adapt_after": "soon"}, "--adapt-after"),
        ({"min_change": "-1"}, "percentage"),
        ({"ignore": "absent.csv"}, "absent.csv"),
        ({"bands": True, "calibration": "evt"}, "leave out"),
    ],
)
def test_a_bad_control_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        rpe_fast.score(frame_of(np.ones(50)), **options)


def test_a_span_of_time_needs_times():
    with pytest.raises(InputError, match="number of rows"):
        rpe_fast.residuals(np.ones(50), season="1d")


def test_a_series_state_stays_under_16_kb():
    assert state_bytes(Options.from_preset(counter=True)) < 16_000
