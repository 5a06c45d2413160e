"""Series that stop or have unusual holes are events. Routine absences are not."""

import logging

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rpe_fast import events, incidents
from rpe_fast.analysis.scored import holes
from rpe_fast.cli import run
from tests.analysis.made import hour, made, saved, shuffled

MONDAY = np.datetime64("2026-03-02", "us")
DAY = 1440
TIME, SERIES = pl.col("timestamp"), pl.col("series")


def reporting(minutes):
    """Unflagged series, each with a row at its own minutes since a Monday."""
    sizes = [len(own) for own in minutes.values()]
    times = MONDAY + (np.concatenate(list(minutes.values())) * 60e6).astype("timedelta64[us]")
    frame = pl.DataFrame({"series": np.repeat(list(minutes), sizes), "timestamp": times})
    return frame.with_columns(value=1.0, residual=0.0, expected=1.0, score=0.0, is_anomaly=False)


def silences(frame):
    """Each silence's series, and its minutes since the Monday."""
    found = events(frame, silence=True, id="series", time="timestamp")
    minutes = (pl.col("start", "end") - MONDAY).dt.total_minutes()
    return sorted(found.select("series", minutes).rows())


def grid(days, step=5):
    return np.arange(0, days * DAY, step)


def office(minutes):
    return minutes[(minutes // DAY % 7 < 5) & (minutes % DAY >= 540) & (minutes % DAY < 1020)]


def orders(rng, days, step, night):
    """The buckets that have an order: nearly all by day, and the share `night` of the others."""
    minutes = grid(days, step)
    is_day = np.abs(minutes % DAY - 840) < 420
    return minutes[rng.random(len(minutes)) < np.where(is_day, 0.97 if step < 60 else 1, night)]


def without(minutes, start, length):
    return minutes[(minutes < start) | (minutes >= start + length)]


def test_a_dead_host_is_named_listed_and_fails_the_gate(tmp_path, capsys, caplog):
    frame = made({name: {} for name in "abc"}).filter((SERIES != "b") | (hour(300) >= TIME))
    with caplog.at_level(logging.WARNING):
        assert events(frame).is_empty()
    assert "1 series went silent: b." in caplog.text
    found = events(frame, silence=True)
    assert found.select("series", "kind", "start", "end", "duration", "peak_score").rows() == [
        ("b", "silent", hour(300), hour(399), 99 * 3600, None)
    ]
    assert found.schema == events(made({"a": {9: 9}})).schema
    assert events(frame, silence=True, until=hour(299)).is_empty()
    assert events(frame, silence=True, series="a").is_empty()
    assert incidents(frame)["examples"].to_list() == [["b"]]

    path = saved(frame, tmp_path / "scored.parquet")
    assert run(["events", path, "--fail-on-events"]) == 0
    assert "went silent: b. Pass --silence" in capsys.readouterr().out
    assert run(["events", path, "--json"]) == 0
    assert capsys.readouterr().out == "[]\n"
    assert run(["events", path, "--fail-on-events", "--silence"]) == 3
    assert run(["incidents", path, "--fail-on-events"]) == 3


def test_rows_with_no_value_are_silence_too():
    is_empty = (SERIES == "b") & TIME.gt(pl.datetime(2026, 3, 3))
    frame = reporting({"a": grid(3), "b": grid(3)}).with_columns(pl.when(~is_empty).then("value"))
    assert silences(frame) == [("b", DAY, 3 * DAY - 5)]


@pytest.mark.parametrize(
    ("step", "night"), [(1, 0.3), (5, 0), (5, 0.05), (15, 0.3), (60, 0), (60, 1)]
)
def test_orders_that_stop_for_three_hours(step, night):
    rng = np.random.default_rng(step)
    shops = {f"shop-{n}": orders(rng, 21, step, night) for n in range(20)}
    start = 15 * DAY + 720
    shops["shop-7"] = without(shops["shop-7"], start, 180)
    ((name, first, last),) = silences(reporting(shops))
    assert name == "shop-7"
    assert start - 2 * step <= first < start < start + 180 <= last <= start + 180 + step


@pytest.mark.parametrize("step", [1, 15, 60])
@pytest.mark.parametrize("days", [1, 2, 3, 6, 10, 35])
def test_closed_hours_are_quiet_and_a_hole_in_open_hours_is_not(days, step):
    fleet = {"office": office(grid(days, step)), "always": grid(days, step)}
    assert silences(reporting(fleet)) == []
    if days >= 10:
        fleet["office"] = without(fleet["office"], 8 * DAY + 600, 240)
        assert silences(reporting(fleet)) == [("office", 8 * DAY + 600 - step, 8 * DAY + 840)]


def test_closed_hours_move_with_the_clocks():
    local = office(grid(42))
    for change in (-60, 60):
        assert (
            silences(reporting({"office": np.where(local > 20 * DAY, local + change, local)})) == []
        )


def test_closed_hours_in_plain_numbers_are_routine():
    frame = reporting({"office": office(grid(21))})
    frame = frame.with_columns(timestamp=(TIME - MONDAY).dt.total_minutes())
    assert events(frame, silence=True).is_empty()


def _bursts(rng):
    starts = rng.uniform(0, 14 * DAY, 40)
    return np.unique(np.add.outer(starts, np.arange(12)))


QUIET = {
    "sparse": lambda rng: np.sort(rng.uniform(0, 14 * DAY, rng.integers(3, 300))),
    "dropped rows": lambda rng: grid(2)[rng.random(576) > rng.choice([0.002, 0.02, 0.2])],
    "jitter": lambda rng: grid(2) + rng.uniform(-2, 2, 576),
    "late export": lambda rng: grid(2)[: 576 - rng.integers(3)],
    "bursts": _bursts,
    "pods": lambda rng: grid(2)[
        max(start := rng.integers(-50, 570), 0) : max(start + 6 + int(rng.exponential(50)), 1)
    ],
    "repeats": lambda rng: np.repeat(grid(1), rng.integers(1, 12)),
    "mixed steps": lambda rng: grid(14, rng.choice([30, 60, DAY])),
}


@pytest.mark.parametrize("kind", QUIET)
def test_routine_absences_are_quiet(kind):
    rng = np.random.default_rng(0)
    assert silences(reporting({f"s{n}": QUIET[kind](rng) for n in range(300)})) == []


def test_a_host_that_dies_among_pods_is_found():
    rng = np.random.default_rng(0)
    fleet = {f"pod-{n}": QUIET["pods"](rng) for n in range(300)}
    fleet |= {f"host-{n}": grid(2) for n in range(20)} | {"host-3": grid(2)[:500]}
    assert silences(reporting(fleet)) == [("host-3", 2495, 2875)]


def test_one_wrong_clock_silences_no_other_series():
    fleet = {f"host-{n}": grid(1) for n in range(10)} | {"ahead": grid(1) + 600}
    assert silences(reporting(fleet)) == []


def test_any_row_order_and_grouping_give_the_same_silences(monkeypatch):
    rng = np.random.default_rng(0)
    fleet = {f"s{n}": without(orders(rng, 14, 5, 0.2), n * DAY + 700, 200) for n in range(8)}
    frame = reporting(fleet | {"dead": grid(5)})
    want = events(frame, silence=True)
    assert len(want) == 9
    monkeypatch.setattr(holes, "_BATCH_ROWS", 3000)
    monkeypatch.setattr(holes, "_STRETCHES_AT_ONCE", 2500)
    assert_frame_equal(events(shuffled(frame), silence=True), want)


def test_a_stray_time_makes_no_silence():
    strays = {f"s{n}": np.append(grid(2), far * DAY) for n, far in enumerate([-20_000, 2_000_000])}
    assert silences(reporting(strays | {f"host-{n}": grid(2) for n in range(60)})) == []


@pytest.mark.parametrize("are_replaced", [False, True])
def test_many_pods_that_stop_at_once_are_silent_unless_they_are_replaced(are_replaced):
    rng = np.random.default_rng(0)
    fleet = {f"pod-{n}": QUIET["pods"](rng) for n in range(300)}
    fleet |= {f"lost-{n}": grid(2)[250 - n : 300] for n in range(40)}
    if are_replaced:
        fleet |= {f"new-{n}": grid(2)[301 : 350 + n] for n in range(40)}
    lost = [name for name, _, _ in silences(reporting(fleet)) if name.startswith("lost")]
    assert len(lost) == (0 if are_replaced else 40)
