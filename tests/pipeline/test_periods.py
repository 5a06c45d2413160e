"""`since`, `until` and `history`: any period, with no state."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

import rpe_fast
from rpe_fast import InputError
from tests.pipeline.fleets import (
    START,
    assert_same,
    between,
    fleet,
    ordered,
    regular_fleet,
    scored,
    start_python,
)

STAMP = pl.col("timestamp")
FLEET = fleet(length=600)
DAY = {"since": "2026-01-16", "until": "2026-01-16"}
YEAR = regular_fleet(days=365, series=3)


def with_history(hours, frame=FLEET):
    return between(rpe_fast.score(between(frame, 360 - hours, 384)), 360, 384)


@pytest.mark.parametrize("order", ["time", "shuffled"])
@pytest.mark.parametrize("working", [10**9, 100_000])
def test_only_the_period_is_written_and_counted(tmp_path, small_budget, order, working):
    frame = ordered(FLEET, order)
    with small_budget(working):
        output, summary = scored(frame, tmp_path, history="8d", **DAY)
    assert_same(output, with_history(192, frame))
    assert (summary.rows, summary.series) == (output.height, output["series"].n_unique())
    assert (summary.scored, summary.flagged) == (
        output["score"].count(),
        output["is_anomaly"].sum(),
    )
    assert summary.unscored["warmup"] == (output["status"] == "warmup").sum()


@pytest.mark.parametrize(
    ("time", "since", "until"),
    [
        (STAMP.dt.cast_time_unit("ns"), date(2026, 1, 16), datetime(2026, 1, 16, 23)),
        (STAMP.dt.replace_time_zone("Asia/Tokyo"), "2026-01-16", "2026-01-16T14:00Z"),
        (STAMP.dt.epoch("ms"), "2026-01-16", 1768604400000),
        (STAMP.dt.epoch("s") + 0.0, "2026-01-16 00:00", "2026-01-16"),
        (STAMP.dt.to_string("%d.%m.%Y %R"), "2026-01-16", "2026-01-16"),
    ],
)
def test_times_of_any_kind(tmp_path, time, since, until):
    frame = FLEET.with_columns(time)
    asked = {"since": since, "until": until, "history": timedelta(days=8)}
    want = rpe_fast.score(between(FLEET, 168, 384).with_columns(time)).tail(with_history(0).height)
    assert_same(scored(frame, tmp_path, **asked)[0], want)
    assert_same(rpe_fast.score(frame, **asked), want)


def test_text_times_in_many_row_groups_do_not_deadlock_a_single_thread(tmp_path):
    frame = FLEET.with_columns(STAMP.dt.to_string("%d.%m.%Y %R"))
    frame.write_parquet(tmp_path / "in.parquet", row_group_size=300)
    command = ["-m", "rpe_fast", "score", tmp_path / "in.parquet", "-o", tmp_path / "out.parquet"]
    want = rpe_fast.score(frame, since="2026-01-16")
    process = start_python(*command, "--since", "2026-01-16", env={"POLARS_MAX_THREADS": "1"})
    try:
        _, errors = process.communicate(timeout=120)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    assert_same(pl.read_parquet(tmp_path / "out.parquet"), want)


def test_frames_of_every_kind():
    want = with_history(360)
    assert_same(pl.from_arrow(rpe_fast.score(FLEET.to_arrow(), **DAY))[:, :-1], want[:, :-1])
    got = rpe_fast.score(FLEET.to_pandas(), **DAY)
    assert got.index[0] == between(FLEET, 0, 360).height
    np.testing.assert_array_equal(got["score"], want["score"].to_numpy())


def partitioned(folder, kind, time=STAMP):
    files = {}
    for (day,), rows in YEAR.group_by(STAMP.dt.date().alias("day")):
        files[day] = folder / f"year/date={day}/rows.{kind}"
        files[day].parent.mkdir(parents=True)
        getattr(rows.with_columns(time), f"write_{kind}")(files[day])
    return files


@pytest.mark.parametrize(
    ("kind", "time"), [("parquet", STAMP), ("parquet", STAMP.dt.epoch("ms")), ("csv", STAMP)]
)
def test_a_day_out_of_a_year_reads_only_the_files_of_its_history(tmp_path, kind, time):
    wanted = date(2026, 9, 1)
    for day, file in partitioned(tmp_path, kind, time).items():
        if not -2 <= (wanted - day).days <= 37:
            content = file.read_bytes()
            footer = int.from_bytes(content[-8:-4], "little") + 8 if kind == "parquet" else 1
            file.write_bytes(content[:4] + b"\0" * (len(content) - footer - 4) + content[-footer:])
    rpe_fast.score_file(tmp_path / "year", tmp_path / "out", since=wanted, until=wanted)
    output = pl.read_parquet(tmp_path / "out")
    start = 24 * (wanted - START.date()).days
    assert output["is_anomaly"].equals(
        between(rpe_fast.score(YEAR), start, start + 24)["is_anomaly"]
    )
    assert output["score"].count() == 72


def test_row_groups_outside_the_history_are_not_read(tmp_path):
    path = tmp_path / "in.parquet"
    # A small file would be checked whole when it is opened.
    regular_fleet(days=365, series=80).write_parquet(path, row_group_size=80 * 240)
    content = bytearray(path.read_bytes())
    for group in (15, 35):
        page = pq.read_metadata(path).row_group(group).column(2).data_page_offset
        start = content.index(b"\x28\xb5\x2f\xfd", page)  # Where its zstd frame begins.
        content[start : start + 4] = bytes(4)
    path.write_bytes(content)
    with pytest.raises(InputError, match="cannot read"):
        rpe_fast.score_file(path, tmp_path / "out")
    asked = {"id": "series", "since": "2026-09-01", "until": "2026-09-01"}
    assert rpe_fast.score_file(path, tmp_path / "out", **asked).scored == 80 * 24


@pytest.mark.parametrize("time", [pl.lit(START.date()) + pl.duration(days="step"), pl.col("step")])
def test_the_default_history_is_long_enough_for_coarse_steps(tmp_path, time):
    frame = YEAR.with_columns(step=pl.int_range(pl.len()) // 3).head(3 * 400)
    frame = frame.select("series", "value", timestamp=time)
    for number, rows in enumerate(frame.iter_slices(60)):
        rows.write_parquet(tmp_path / f"in-{number}.parquet")
    rpe_fast.score_file(tmp_path / "in-*", tmp_path / "out", since=frame["timestamp"][-1])
    assert_same(pl.read_parquet(tmp_path / "out"), rpe_fast.score(frame).tail(3))


def test_a_period_can_start_a_state(tmp_path):
    output, _ = scored(FLEET, tmp_path, state=tmp_path / "state", **DAY)
    assert_same(output, with_history(360))
    output, summary = scored(FLEET, tmp_path, state=tmp_path / "state", since="2026-01-17")
    assert_same(output, between(rpe_fast.score(FLEET), 384, 600))
    assert summary.unscored["stale"] == 0


def test_a_period_with_no_rows_warns(tmp_path, caplog):
    output, _ = scored(FLEET, tmp_path, since="2030-01-01")
    assert output.is_empty() and "score" in output and "No row lies between" in caplog.text


def test_a_period_with_no_history_warns(tmp_path, caplog):
    scored(FLEET, tmp_path, **DAY)
    assert not caplog.text
    scored(between(FLEET, 360, 384), tmp_path, **DAY)
    assert "No row was read from before --since" in caplog.text


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"history": "2d"}, "add --since"),
        ({"since": "soon"}, "--since.* must be a time"),
        ({"since": "2026-01-02", "until": "2026-01-01"}, "swap"),
        ({"since": "2026-01-02", "history": "long"}, "--history"),
        ({"since": "2026-01-02", "time": ""}, "need a time column"),
    ],
)
def test_a_period_that_means_nothing_is_refused(tmp_path, keywords, cause):
    with pytest.raises(InputError, match=cause):
        scored(FLEET, tmp_path, **keywords)
