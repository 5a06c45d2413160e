import json
import shutil
from datetime import datetime
from pathlib import Path

import polars as pl
import pytest

import rpe_fast
from rpe_fast import cli
from rpe_fast.state.lock import locked
from tests.pipeline.fleets import assert_same, between, regular_fleet, scored

FLEET = regular_fleet(days=10)


@pytest.fixture
def state(tmp_path):
    for span in ((0, 150), (150, 200)):
        scored(between(FLEET, *span), tmp_path, state=tmp_path / "state", window=20)
    return tmp_path / "state"


def test_show_gives_the_options_columns_and_series(state, capsys):
    assert cli.run(["state", "show", str(state), "-n", "3"]) == 0
    text = capsys.readouterr().out
    for fact in (
        "4 series",
        "--window 20",
        "id: series",
        "4 resumed",
        "2026-01-09 07:00",
        "1 more",
    ):
        assert fact in text
    assert cli.run(["state", "show", str(state), "--json", "--series", "*-2"]) == 0
    about = json.loads(capsys.readouterr().out)
    assert about["options"]["window"] == 20 and [s["name"] for s in about["series"]] == ["host-2"]
    assert set(rpe_fast.show_state(state).series["last_time"]) == {datetime(2026, 1, 9, 7)}


@pytest.mark.parametrize("start", [150, 200])
def test_a_forgotten_series_starts_anew_and_the_others_carry_on(state, capsys, start):
    assert cli.run(["state", "forget", str(state), "--series", "host-1"]) == 0
    assert capsys.readouterr().out == "Forgot 1 series: host-1\n"
    since = FLEET.filter((pl.col("series") != "host-1") | (pl.int_range(pl.len()) >= 4 * start))
    for span in ((start, 200), (200, 240)):
        output, _ = scored(between(FLEET, *span), state.parent, state=state, window=20)
        assert_same(output, between(rpe_fast.score(since, window=20), *span))


def test_nothing_is_forgotten_on_a_mistake(state, capsys):
    saved = state.read_bytes()
    for names in (["host-1", "hots-2"], []):
        assert cli.run(["state", "forget", str(state), *names]) == 2
    assert "'hots-2'" in capsys.readouterr().err
    with locked(state):
        assert cli.run(["state", "forget", str(state), "host-1"]) == 1
    assert cli.run(["state", "show", str(state.parent / "in.parquet")]) == 2
    assert cli.run(["state", "show", str(state.parent / "absent")]) == 2
    assert state.read_bytes() == saved


def test_series_are_named_by_all_their_ids_and_their_metric(tmp_path):
    frame = FLEET.with_columns(rack=7, other=-pl.col("value"))
    scored(frame, tmp_path, state=tmp_path / "s", id=["series", "rack"], value=["value", "other"])
    assert rpe_fast.forget_series(tmp_path / "s", "host-0 / 7 / other") == ["host-0 / 7 / other"]
    assert len(rpe_fast.forget_series(tmp_path / "s", ["host-1", "other"])) == 4
    assert rpe_fast.show_state(tmp_path / "s").series.height == 3


def test_a_series_can_be_dropped_from_a_released_state(tmp_path):
    from tests.state.test_released_states import FOLDER, rows

    state = Path(shutil.copy(FOLDER / "format-1.parquet", tmp_path))
    assert rpe_fast.show_state(state).format == 1
    assert rpe_fast.forget_series(state, "host-0") == ["host-0"]
    _, summary = scored(between(rows(), 420, 600), tmp_path, state=state)
    assert (summary.state["resumed"], summary.state["started"]) == (2, 1)


def test_a_series_has_one_name_in_the_state_and_in_the_scored_file(tmp_path):
    frame = FLEET.select(
        "timestamp", "value", job=pl.lit("node"), labels=pl.struct(host="series")
    ).with_columns(pl.col("value") + 1000 * (pl.col("timestamp") == pl.col("timestamp").max()))
    frame.write_parquet(tmp_path / "in.parquet")
    files = [tmp_path / name for name in ("in.parquet", "out.parquet", "state")]
    summary = rpe_fast.score_file(*files, id=["job", "labels"])
    name = 'node / {host="host-1"}'
    assert name in rpe_fast.show_state(files[2]).series["name"]
    for wanted in (name, summary.examples["flagged"][0]):
        assert rpe_fast.events(files[1], series=wanted)["labels"].n_unique() == 1
        assert len(rpe_fast.show_state(files[2], wanted).series) == 1
    assert rpe_fast.forget_series(files[2], '*host="host-1"*') == [name]
