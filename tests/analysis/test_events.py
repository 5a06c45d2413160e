from datetime import UTC, date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

from rpe_fast import InputError, events, score
from rpe_fast.analysis.events import search
from rpe_fast.analysis.scored import numbering
from rpe_fast.columns import Columns
from tests.analysis.made import hour, made, saved, shuffled

FLEET = made({"a": {150: 8, 151: -20, 157: 6, 164: 7}, "b": {10: 30}, "calm": {}})
SCORES = [30, 20, 7]
TIME = pl.col("timestamp")
ROW = pl.int_range(pl.len()).over("series")


def test_nearby_flags_merge_and_the_worst_comes_first():
    found = events(FLEET)
    assert found[:, :9].drop("value", "expected").rows() == [
        ("b", hour(10), hour(10), hour(10), 30, "up", 1),
        ("a", hour(150), hour(157), hour(151), 20, "down", 3),
        ("a", hour(164), hour(164), hour(164), 7, "up", 1),
    ]
    assert found.select("value", "expected").row(1) == FLEET.select("value", "expected").row(151)


@pytest.mark.parametrize("gap", [0, 2, 5, 40])
def test_events_match_a_plain_loop_in_any_row_order_and_any_grouping(gap, monkeypatch):
    monkeypatch.setattr(search, "_FLAGGED_AT_ONCE", 40)
    rng = np.random.default_rng(gap)
    spikes = {name: dict.fromkeys(rng.choice(400, 40).tolist(), 9) for name in "abcd"}
    frame = made(spikes).filter(pl.Series(rng.random(1600) < 0.6))
    want = []
    for (name,), part in frame.group_by("series"):
        flagged = part["is_anomaly"].arg_true().to_numpy()
        for run in np.split(flagged, np.flatnonzero(np.diff(flagged) > gap + 1) + 1):
            want.append((name, *part["timestamp"][run[[0, -1]]], len(run)))
    found = events(shuffled(frame), gap=gap)
    assert sorted(found.select("series", "start", "end", "flagged_rows").rows()) == sorted(want)
    assert_frame_equal(events(frame, gap=gap, limit=3), found.head(3))


def test_series_of_one_length_and_extent_are_each_counted_by_their_own_rows():
    frame = made({name: {100: 9, 110: 9} for name in "abc"})
    is_absent = (
        pl.when(pl.col("series") == "b").then(ROW - 100).otherwise(ROW - 200).is_between(1, 8)
    )
    found = events(frame.filter(~is_absent)).sort("series")
    assert found.select("series", "flagged_rows").rows() == [
        ("a", 1),
        ("a", 1),
        ("b", 2),
        ("c", 1),
        ("c", 1),
    ]


def test_a_long_outage_parts_events_and_merges_no_others():
    late = pl.when(pl.int_range(pl.len()) > 200).then(900).otherwise(0)
    frame = made({"a": {50: 6, 70: 7, 200: 8, 201: 9}}).with_columns(TIME + pl.duration(days=late))
    assert events(frame)["flagged_rows"].to_list() == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("filters", "scores"),
    [
        ({"limit": 1}, [30]),
        ({"series": "a"}, [20, 7]),
        ({"series": ["b", "c*", "?"]}, SCORES),
        ({"series": "calm"}, []),
        ({"since": hour(157)}, [20, 7]),
        ({"since": "2026-04-03 14:00", "until": hour(164)}, [7]),
        ({"until": date(2026, 3, 28)}, [30]),
        ({"since": np.datetime64("2030-01-01")}, []),
    ],
)
def test_filters(filters, scores):
    found = events(FLEET, **filters)
    assert found["peak_score"].to_list() == scores
    assert found.schema == events(FLEET).schema


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ({"series": "clam"}, "did you mean 'calm'"),
        ({"since": "last week"}, "such as 2026-01-31"),
        ({"since": hour(2), "until": hour(1)}, "swap"),
        ({"limit": -1}, "--limit"),
        ({"gap": 1.5}, "--gap"),
        ({"threshold": 0}, "--threshold"),
        ({"rank_by": "size"}, "severity or score"),
    ],
)
def test_bad_filters_are_refused(filters, message):
    with pytest.raises(InputError, match=message):
        events(FLEET, **filters)


@pytest.mark.parametrize(
    ("time", "since"),
    [
        (ROW, 158),
        (ROW / 1000, "0.158"),
        (ROW.cast(pl.Date), "1970-06-08"),
        (TIME.dt.epoch("ms"), "2026-04-03 14:00"),
        (TIME.dt.epoch("s"), hour(158).replace(tzinfo=UTC).timestamp()),
        (TIME.dt.cast_time_unit("ns").dt.convert_time_zone("Europe/Oslo"), "2026-04-03 16:00"),
        (TIME.dt.to_string("%d/%m/%Y %H:%M"), "2026-04-03 14:00"),
        (TIME.dt.to_string("%Y-%m-%dT%H:%M:%S+02:00"), "2026-04-03T14:00+02:00"),
    ],
)
def test_times_of_any_kind_come_back_in_their_own_type(time, since):
    frame = FLEET.with_columns(timestamp=time)
    found = events(shuffled(frame))
    assert found["start"].equals(frame["timestamp"][[10, 150, 164]], check_dtypes=True)
    assert events(frame, since=since)["peak_score"].to_list() == [7]


def test_without_a_time_column_rows_are_counted_within_each_series(monkeypatch):
    monkeypatch.setattr(numbering, "_BATCH_ROWS", 100)
    frame = FLEET.sort("timestamp").drop("timestamp")
    assert events(frame)["start"].to_list() == [10, 150, 164]
    alone = events(frame.filter(series="a").drop("series"))
    assert (alone.columns[0], alone["end"].to_list()) == ("start", [157, 164])


def test_several_ids_keep_their_types_and_do_not_clash(tmp_path):
    frame = FLEET.with_columns(
        direction=pl.lit("in", pl.Categorical), port=pl.when(pl.col("series") == "a").then(80)
    )
    columns = Columns(("series", "direction", "port"), "timestamp", ("value",))
    path = saved(frame, tmp_path / "scored.parquet", columns)
    found = events(path)
    assert found[:2, :3].rows() == [("b", "in", None), ("a", "in", 80)]
    assert found.schema["id_direction"] == pl.Categorical
    for name in (80, "a / in / 80", ("a", "in", 80), found.row(1, named=True)):
        assert events(path, series=name)["peak_score"].to_list() == [20, 7]


@pytest.mark.parametrize("prefix", ["", "rpe_"])
@pytest.mark.parametrize("values", [["cpu"], ["cpu", "disk_cpu"]])
def test_what_score_returns_needs_no_column_names(prefix, values):
    rng = np.random.default_rng(0)
    cpu, disk = np.sin(np.arange(400) / 4) + rng.normal(0, 0.02, (2, 400))
    cpu[300] += 3
    disk[200] -= 1
    frame = pl.DataFrame({"host": "h", "ts": range(400), "disk_cpu": disk, "cpu": cpu})
    found = events(score(frame, value=values, prefix=prefix), limit=len(values))
    assert found["peak_time"].to_list() == [300, 200][: len(values)]
    assert found["value"][0] == cpu[300]
    if len(values) > 1:
        assert found["metric"].to_list() == values


@pytest.mark.parametrize(
    ("given", "kind"),
    [
        (FLEET.lazy(), pl.DataFrame),
        (FLEET.to_pandas(), pd.DataFrame),
        (FLEET.to_pandas().set_index(["series", "timestamp"]), pd.DataFrame),
        (FLEET.to_arrow(), pa.Table),
    ],
)
def test_each_kind_of_frame(given, kind):
    found = events(given)
    assert isinstance(found, kind)
    assert_frame_equal(pl.DataFrame(found), events(FLEET))


def test_a_folder_of_parts(tmp_path):
    for number, part in enumerate(shuffled(FLEET).iter_slices(500)):
        saved(part, tmp_path / f"part-{number}.parquet")
    assert_frame_equal(events(tmp_path), events(FLEET))


def test_a_frame_that_was_never_scored():
    with pytest.raises(InputError, match=r"not been scored.*rpe_fast\.score"):
        events(FLEET.select("series", "timestamp", "value"))


def test_a_large_change_outranks_a_tiny_one_that_scores_higher():
    frame = made({"disk": dict.fromkeys(range(100, 350), 4000), "cpu": {200: 8}})
    is_disk, is_flagged = pl.col("series") == "disk", pl.col("is_anomaly")
    expected = pl.when(is_disk).then(5e11).otherwise(30.0)
    residual = pl.when(is_disk).then(2e7).otherwise(69.0) * is_flagged
    frame = frame.with_columns(value=expected + residual, expected=expected, residual=residual)
    assert events(frame)["series"].to_list() == ["cpu", "disk"]
    assert events(frame, rank_by="score")["series"].to_list() == ["disk", "cpu"]


def test_severity_grows_with_the_score_and_with_the_length():
    spikes = {"long": dict.fromkeys(range(100, 130), 9), "high": {100: 12}, "mild": {100: 9}}
    assert events(made(spikes))["series"].to_list() == ["long", "high", "mild"]


def test_kinds_and_durations():
    lasting = dict.fromkeys(range(100, 120), -9)
    spikes = {"spike": {100: 9, 101: 7}, "dip": {100: -9}}
    frame = made(spikes | dict.fromkeys(["shift", "stuck", "floor", "zero"], lasting))
    name = pl.col("series")
    frame = frame.with_columns(
        value=pl.when((name == "stuck") & ROW.is_between(90, 119))
        .then(50.5)
        .when((name == "floor") & ROW.is_between(100, 119))
        .then(7.0)
        .when((name == "zero") & ROW.is_between(98, 119))
        .then(0.0)
        .otherwise("value")
    )
    found = events(shuffled(frame))
    assert dict(found.select("series", "kind").rows()) == {
        **{kind: kind for kind in ("spike", "dip", "shift", "stuck")},
        **{"floor": "shift", "zero": "shift"},
    }
    assert sorted(found["duration"] / 3600) == [0, 1, 19, 19, 19, 19]


@pytest.mark.parametrize("threshold", [1.99, 7.5, 100])
def test_another_threshold_gives_the_events_of_its_flags(threshold):
    flagged = FLEET.with_columns(is_anomaly=pl.col("score") > threshold)
    assert_frame_equal(events(FLEET, threshold=threshold), events(flagged))


def test_an_id_named_severity_keeps_its_name():
    found = events(FLEET.rename({"series": "severity"}), id="severity")
    assert (found["severity"][0], found.columns[-1]) == ("b", "event_severity")
