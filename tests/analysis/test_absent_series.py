"""With a state, a series that is absent from a whole increment is a silence."""

import logging
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast.cli import run
from tests.analysis.test_silence import DAY, MONDAY, grid, office, reporting

TIME = pl.col("timestamp")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def increments(fleet, ends, time=TIME, **keywords):
    """Score the rows up to each of some minutes, and give each later increment's silences."""
    frame = reporting(fleet).select("series", "timestamp", "value")
    minute = (TIME - MONDAY).dt.total_minutes()
    found = []
    for start, end in zip([-1, *ends], ends, strict=False):
        rows = frame.filter(minute.is_between(start, end, "left"))
        rows.with_columns(timestamp=time).write_parquet("in.parquet")
        rpe_fast.score_file("in.parquet", "out.parquet", "state", **keywords)
        found.append(rpe_fast.events("out.parquet", silence=True).filter(kind="silent"))
    return found[1:]


def names(found):
    return [sorted(one["series"]) for one in found]


FLEET = {"a": grid(2), "b": grid(2), "dead": grid(1)}


def test_a_dead_host_is_reported_by_every_command_until_it_expires(caplog, capsys):
    with caplog.at_level(logging.WARNING):
        found = increments(FLEET, [DAY, DAY + 5, DAY + 60])
    assert "1 series of the state went silent: dead." in caplog.text
    assert names(found) == [["dead"], ["dead"]]
    assert found[1]["duration"].to_list() == [3600]

    again = rpe_fast.score_file("in.parquet", "out.parquet", "state")
    assert (again.state["retry"], again.examples["silent"]) == (True, ["dead"])
    assert_frame_equal(rpe_fast.events("out.parquet", silence=True), found[1])
    assert run(["events", "out.parquet"]) == 0
    assert "went silent: dead" in capsys.readouterr().out
    assert run(["incidents", "out.parquet", "--series", "dead", "--fail-on-events"]) == 3
    assert run(["report", "out.parquet"]) == run(["evaluate", "out.parquet"]) == 0
    assert "It reported no value from 2026-03-02 23:55" in Path("report.html").read_text("utf-8")

    Path("state").unlink()
    found = increments(FLEET, [DAY, DAY + 60, DAY + 180], expire_after="2h")
    assert names(found) == [["dead"], []]


@pytest.mark.parametrize(
    "time",
    [
        TIME.dt.cast_time_unit("ns").dt.convert_time_zone("Europe/Oslo"),
        TIME.dt.epoch("ms"),
        TIME.dt.to_string("%Y-%m-%dT%H:%M:%S"),
        (TIME - MONDAY).dt.total_minutes(),
        TIME - MONDAY,
    ],
)
def test_the_silence_starts_at_the_last_row_in_the_column_s_own_type(time):
    (found,) = increments(FLEET, [DAY, DAY + 60], time)
    last = reporting({"dead": grid(1)}).select(timestamp=time)["timestamp"].tail(1)
    assert found["start"].equals(last, check_dtypes=True)


def test_slow_sparse_and_closed_series_are_not_overdue():
    rng = np.random.default_rng(0)
    fleet = {"always": grid(14, 30), "daily": grid(14, DAY), "office": office(grid(14, 30))}
    fleet |= {f"sparse-{n}": np.sort(rng.uniform(0, 14 * DAY, 100)) for n in range(30)}
    fleet["closed for good"] = office(grid(9, 30))
    hours = [9 * DAY + 60 * hour for hour in (0, 1, 8, 11, 18, 19, 80, 85)]
    assert names(increments(fleet, hours)) == [[], [], *[["closed for good"]] * 5]


def test_pods_that_come_and_go_are_quiet_but_a_region_that_dies_is_not():
    fleet = {f"pod-{n}": grid(2)[2 * n : 2 * n + 20] for n in range(200)}
    fleet |= {f"host-{n}": grid(1 if n < 4 else 2) for n in range(10)}
    found = increments(fleet, [DAY - 60, DAY, DAY + 60])
    assert names(found) == [[], [f"host-{n}" for n in range(4)]]
    assert rpe_fast.incidents("out.parquet")["series_count"].to_list() == [4]
