"""`evaluate` agrees with `events` and with the accuracy measures, and suggests a threshold."""

import json
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rpe_fast import InputError, evaluate, events
from rpe_fast.analysis.measures import measure
from rpe_fast.analysis.scored import batches
from rpe_fast.cli import run
from tests.analysis.made import hour, made, saved, shuffled

SERIES, TIME = pl.col("series"), pl.col("timestamp")
FLEET = made({"a": {50: 6, 102: 20, 300: 9}, "b": {101: 12, 200: 5.5}}, 480)
KNOWN = FLEET.with_columns(
    known=(SERIES == "a") & (TIME.is_between(hour(100), hour(105)) | (hour(400) == TIME))
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def at(table, threshold, *names):
    return table.filter(threshold=threshold).select(names).row(0)


def test_the_figures_are_those_of_events_and_of_the_measures(monkeypatch):
    rng = np.random.default_rng(0)
    spikes = {
        name: dict(zip(rng.choice(400, 60), rng.uniform(3, 12, 60), strict=True))
        for name in "abcde"
    }
    frame = made(spikes).filter(pl.Series(rng.random(2000) < 0.7))
    frame = frame.with_columns(label=np.convolve(rng.random(len(frame)) < 0.03, np.ones(4), "same"))
    offsets = np.append(frame["series"].is_first_distinct().arg_true(), len(frame))
    table = evaluate(frame, "label", value="value")
    for row in table.head(6).to_dicts():
        want = measure(frame["score"] > row["threshold"], frame["label"] > 0, offsets)
        assert (row["recall"], row["precision"], row["f1"]) == (
            want.recall,
            want.precision,
            want.f1,
        )
        assert row["delay_rows"] == want.delay
        assert row["events"] == len(events(frame, threshold=row["threshold"]))
    monkeypatch.setattr(batches, "_ROWS_AT_ONCE", 400)
    assert_frame_equal(evaluate(shuffled(frame), "label"), table)


@pytest.mark.parametrize(("budget", "threshold"), [(0.2, 5.5), (0.1, 9), (0, 20), (5, 2)])
def test_the_suggestion_is_the_lowest_threshold_within_the_budget(budget, threshold):
    table = evaluate(FLEET, events_per_day=budget)
    assert table.filter("suggested")["threshold"].to_list() == [threshold]
    assert at(table, 5, "events", "events_per_day") == (5, 0.25)


def test_with_labels_the_suggestion_has_the_best_f1():
    table = evaluate(KNOWN, "known")
    assert at(table, 5, "labelled", "found", "precision", "delay") == (2, 1, 0.2, 7200)
    assert table.filter("suggested").select("precision", "recall").row(0) == (1, 0.5)
    as_text = KNOWN.with_columns(known=pl.when("known").then(pl.lit("INC-7")).otherwise(pl.lit("")))
    assert_frame_equal(evaluate(as_text, "known"), table)


def test_a_file_of_periods_gives_the_same_as_a_column(tmp_path):
    (tmp_path / "known.csv").write_text(
        f"Series,START,end,note\na,{hour(100)},{hour(105)},disk\na,{hour(400)},,restart\n"
    )
    assert_frame_equal(evaluate(FLEET, "known.csv"), evaluate(KNOWN, "known"))


def test_a_period_without_ids_is_one_incident_of_the_whole_fleet():
    periods = pl.DataFrame({"start": [hour(100), hour(199.5)], "end": [hour(105), hour(199.7)]})
    table = evaluate(FLEET, periods, threshold=[5, 15])
    assert table.select("labelled", "found", "precision", "delay_rows").rows() == [
        (2, 2, 0.6, 0.5),
        (2, 1, 1.0, 2.0),
    ]


def test_labels_in_the_warm_up_are_left_out():
    frame = KNOWN.with_columns(pl.when(hour(0) + timedelta(days=5) < TIME).then("score"))
    assert at(evaluate(frame, "known"), 5, "labelled", "events") == (1, 2)


def test_the_command(capsys):
    path = saved(KNOWN, "scored.parquet")
    assert (
        run(["evaluate", path, "--labels", "known", "--threshold", "5", "--threshold", "15"]) == 0
    )
    assert capsys.readouterr().out.splitlines() == [
        "2 series, scored from 2026-03-28 00:00 to 2026-04-16 23:00, with 2 known incidents.",
        "",
        "threshold  flagged rows  events  a day   found  recall  precision    f1  delay",
        "        5             5       5   0.25  1 of 2    0.50       0.20  0.29     2h  as scored",
        "       15             1       1   0.05  1 of 2    0.50       1.00  0.67     2h  suggested",
        "",
        "Suggested: --threshold 15, which has the best F1.",
    ]
    assert run(["evaluate", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == evaluate(path).to_dicts()


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        (KNOWN, {"labels": "knwon"}, "neither a column nor a file: did you mean 'known'"),
        (FLEET, {"labels": pl.DataFrame({"from": [1]})}, "must have the columns 'start' and 'end'"),
        (FLEET, {"labels": pl.DataFrame({"start": ["soon"]})}, "start in row 1 of the labels"),
        (
            FLEET,
            {"labels": pl.DataFrame({"start": [hour(2)], "end": [hour(1)]})},
            "before it starts",
        ),
        (FLEET, {"labels": pl.DataFrame({"start": [hour(900)]})}, "falls on a scored row"),
        (FLEET, {"events_per_day": -1}, "at least 0"),
        (FLEET, {"threshold": float("nan")}, "above 0"),
        (FLEET.drop("timestamp"), {"events_per_day": 5}, "needs dates"),
        (FLEET.clear(), {}, "no row has a score"),
    ],
)
def test_refusals(frame, keywords, message):
    with pytest.raises(InputError, match=message):
        evaluate(frame, **keywords)


def test_with_no_budget_a_quiet_fleet_is_not_advised_to_lower_its_threshold():
    assert evaluate(FLEET).filter("suggested")["threshold"].to_list() == [5]
