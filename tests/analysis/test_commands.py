import json
import re
import sys
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast.cli import run
from rpe_fast.support.terminal import plain
from tests.analysis.made import ODD_NAMES, hour, made, saved

FLEET = made({"a": {150: 8, 151: -20}, "b": {10: 30}, "calm": {}})
DEMO = ["demo", "--series", "64", "--length", "600"]


@pytest.fixture(autouse=True)
def scored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(FLEET, "scored.parquet")


def test_the_table(capsys):
    assert run(["events", "scored.parquet"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "2 events in 2 of 3 series. Worst first:",
        "",
        "severity  kind   score  start             duration  rows  value  expected  series",
        "     1.2  spike   30.0  2026-03-28 10:00               1   53.6      50.6  b",
        "     1.0  dip     20.0  2026-04-03 06:00        1h     2  48.05     50.05  a",
    ]


@pytest.mark.parametrize(
    ("value", "expected", "shown"),
    [
        (144_332_000, 999_999.7, ["144.3M", "1M"]),
        (71_559.2, 3e-15, ["71,559", "0"]),
        (1e9 + 20, 1e9, ["1,000,000,020", "1,000,000,000"]),
        (2e-15, -1e-15, ["2e-15", "-1e-15"]),
        (1e300, 0.5, ["1e+300", "0.5"]),
    ],
)
def test_figures_are_short_but_show_the_difference(value, expected, shown, capsys):
    frame = made({"a": {9: 9}}).with_columns(value=float(value), expected=expected)
    run(["events", saved(frame, "figures.parquet")])
    assert capsys.readouterr().out.split()[-3:-1] == shown


def overview_of(frame):
    assert run(["report", saved(frame, "fleet.parquet")]) == 0
    page = Path("report.html").read_text(encoding="utf-8")
    return json.loads(re.search('id="data">(.*?)</script>', page)[1])["overview"]


def test_the_overview_counts_each_series_once_in_an_interval():
    spikes = {f"host-{n}": {300: -9, 301: 6} if n < 30 else {5 * n: 9} for n in range(60)}
    frame = made(spikes).filter((pl.col("series") != "host-0") | (pl.col("timestamp") < hour(380)))
    overview = overview_of(frame)
    assert (max(overview["down"]), sum(overview["down"]), sum(overview["up"])) == (30, 30, 30)
    assert (overview["running"][0], overview["running"][-1], overview["silent"][-1]) == (60, 59, 1)


def test_json_and_parquet_hold_the_same_events(capsys):
    assert run(["events", "scored.parquet", "--json", "-o", "events.parquet"]) == 0
    printed = json.loads(capsys.readouterr().out)
    want = rpe_fast.events(FLEET)
    times = pl.col("start", "end", "peak_time").str.to_datetime("%Y-%m-%dT%H:%M:%S%.f")
    assert_frame_equal(pl.read_parquet("events.parquet"), want)
    assert_frame_equal(pl.DataFrame(printed).with_columns(times), want)
    assert run(["events", "scored.parquet", "-o", "events.json"]) == 0
    assert json.loads(Path("events.json").read_text()) == printed


@pytest.mark.parametrize(
    ("flags", "status"),
    [([], 3), (["--limit", "0"], 3), (["--series", "calm"], 0), (["--since", "2027-01-01"], 0)],
)
def test_the_exit_status_follows_the_filters(flags, status):
    assert run(["events", "scored.parquet", "--fail-on-events", *flags]) == status


def test_names_are_plain_text(capsys):
    saved(made({name: {5: 9} for name in ODD_NAMES}), "odd.parquet")
    run(["events", "odd.parquet"])
    lines = capsys.readouterr().out.splitlines()[3:]
    assert [line.split("  ")[-1] for line in lines] == [plain(name) for name in sorted(ODD_NAMES)]
    run(["events", "odd.parquet", "--json"])
    text = capsys.readouterr().out.strip()
    assert text.isascii() and text.isprintable()
    assert [event["series"] for event in json.loads(text)] == sorted(ODD_NAMES)


@pytest.mark.parametrize("command", ["events", "incidents", "report"])
@pytest.mark.parametrize(
    ("frame", "advice"),
    [
        (made({"a": {9: 4.5}}), "highest score is 4.5 and the threshold 5"),
        (made({"a": {}}).with_columns(score=pl.lit(None, pl.Float64)), "shorter than the warm-up"),
        (FLEET.clear(), "There are no rows"),
    ],
)
def test_no_events_get_a_reason(command, frame, advice, capsys):
    assert run([command, saved(frame, "quiet.parquet")]) == 0
    assert advice in capsys.readouterr().out
    assert command != "report" or advice in Path("report.html").read_text()


@pytest.mark.parametrize("command", ["events", "incidents", "evaluate", "report"])
def test_refusals(command, capsys):
    FLEET[:, :3].write_parquet("raw.parquet")
    Path("broken.parquet").write_bytes(Path("scored.parquet").read_bytes()[:900])
    for arguments, message in [
        (["raw.parquet"], "run `rpe-fast score raw.parquet -o scored.parquet`"),
        (["broken.parquet"], "broken.parquet"),
        (["absent.parquet"], "absent.parquet"),
        (["scored.parquet", "-o", "scored.parquet"], "is the scored file"),
        (["scored.parquet", "--threshold", "-1"], "must be a number above 0"),
    ]:
        assert run([command, *arguments]) == 2
        assert message in capsys.readouterr().err
    assert not Path("report.html").exists()
    assert_frame_equal(pl.read_parquet("scored.parquet"), FLEET)


def test_the_page_stays_under_10_mb_where_every_point_needs_double_precision():
    spikes = {
        f"host-{n}": dict.fromkeys(range(n // 4 * 30, n // 4 * 30 + 200), 9) for n in range(400)
    }
    frame = made(spikes, 3300).with_columns(rack=pl.col("series").str.slice(5).cast(int) // 4)
    saved(frame.with_columns(pl.col("value", "expected") + 1e9), "large.parquet")
    assert run(["report", "large.parquet"]) == 0
    assert 8_000_000 < Path("report.html").stat().st_size < 10_000_000


def test_the_demo_counts_what_it_found_and_ends_with_a_report(capsys):
    assert run(DEMO) == 0
    printed = capsys.readouterr().out
    found, planted, false = map(
        int, re.search(r"(\d+) of (\d+) planted.* (\d+) false", printed).groups()
    )
    scored = pl.read_parquet("rpe-fast-demo/scored.parquet")
    marks = scored.filter("is_anomaly")["planted"]
    # The dead host has no rows to mark.
    assert (found - 1, false) == (len(set(marks) - {None}), marks.null_count())
    assert planted - 1 == scored["planted"].max()
    assert printed.count("MISSED") == planted - found
    assert "found, as a silence" in printed
    assert "in region=eu-2" in printed
    assert Path(printed.splitlines()[-1].removeprefix("Report: ")).stat().st_size > 10**6


def test_the_demo_finds_what_it_plants_in_four_weeks(capsys):
    assert run(["demo", "--series", "64"]) == 0
    printed = capsys.readouterr().out
    assert "Found 7 of 7 planted" in printed
    found = rpe_fast.incidents("rpe-fast-demo/scored.parquet")
    assert found["shared"][0] == "region=eu-2"
    assert {"stuck", "silent"} <= set(found["kind"])


def test_without_the_extra_the_demo_runs_and_the_report_says_what_to_install(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    assert run(DEMO) == 0
    printed = capsys.readouterr().out
    assert "planted anomalies, with" in printed
    assert "needs plotly" in printed.splitlines()[-1]
    assert run(["report", "scored.parquet"]) == 2
    assert "[report]" in capsys.readouterr().err


def test_the_demo_replaces_only_its_own_files(capsys):
    assert run([*DEMO, "-o", "."]) == 2
    assert "would replace scored.parquet" in capsys.readouterr().err
    assert [run(DEMO), run(DEMO)] == [0, 0]
