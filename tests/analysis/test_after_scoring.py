"""Events, the report and the plot of what `score` really writes, for inputs of every shape."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast.cli import run
from tests.analysis.made import hour, shuffled

LENGTH, PEAK = 600, 450
TIME, SERIES, VALUE = pl.col("timestamp"), pl.col("series"), pl.col("value")
ROW = pl.int_range(pl.len()).over("series")


def fleet():
    """Four sines. The second has one spike, which any sound detector ranks first."""
    rows = np.tile(np.arange(LENGTH), 4)
    values = np.sin(rows / 4) + np.random.default_rng(0).normal(0, 0.02, len(rows))
    values[LENGTH + PEAK] += 20
    series = np.repeat(list("abcd"), LENGTH)
    return pl.DataFrame({"series": series, "timestamp": map(hour, rows.tolist()), "value": values})


FLEET = fleet()
SPLIT = FLEET.with_columns(
    rack=SERIES.is_in(["a", "b"]).cast(pl.Int8), port=SERIES.is_in(["b", "c"])
)
WIDE = FLEET.pivot("series", index="timestamp")


def timed(time):
    frame = FLEET.with_columns(timestamp=time)
    return frame, {}, {"series": "b", "peak_time": frame["timestamp"][LENGTH + PEAK]}


# The input, the keywords that score it, and what its worst event says.
CASES = {
    "shuffled": (shuffled(FLEET), {}, {"series": "b", "peak_time": hour(PEAK)}),
    "prefix": (FLEET.with_columns(score=1), {"prefix": "rpe_"}, {"series": "b"}),
    "values": (WIDE, {"value": list("abcd")}, {"metric": "b", "peak_time": hour(PEAK)}),
    "values, id and prefix": (
        FLEET.with_columns(calm=pl.lit(3, pl.Int16)),
        {"value": ["calm", "value"], "prefix": "x_"},
        {"series": "b", "metric": "value"},
    ),
    "ids that are no text": (
        SPLIT.drop("series"),
        {"id": ["rack", "port"]},
        {"rack": 1, "port": True},
    ),
    "two text ids": (
        SPLIT.drop("series").cast({"rack": pl.String, "port": pl.String}),
        {"id": ["rack", "port"]},
        {"rack": "1", "port": "true"},
    ),
    "null id": (FLEET.with_columns(SERIES.replace("b", None)), {}, {"series": None}),
    "categories": (FLEET.cast({"series": pl.Categorical}), {}, {"series": "b"}),
    "no id": (FLEET.filter(series="b").drop("series"), {}, {"peak_time": hour(PEAK)}),
    "no time": (FLEET.drop("timestamp"), {}, {"series": "b", "peak_time": PEAK}),
    "values alone": (FLEET.filter(series="b").select("value"), {}, {"peak_time": PEAK}),
    "values as text": (FLEET.cast({"value": pl.String}), {}, {"series": "b"}),
    "holes": (
        FLEET.with_columns(pl.when(ROW != 300).then(TIME), pl.when(ROW % 97 > 0).then(VALUE)),
        {},
        {"series": "b", "peak_time": hour(PEAK)},
    ),
    "p-values": (FLEET, {"calibration": "evt", "preset": "paper"}, {"series": "b"}),
    "rises": (FLEET, {"direction": "up"}, {"series": "b"}),
    "integer time": timed(ROW),
    "epoch": timed(TIME.dt.epoch("ns")),
    "dates": timed(ROW.cast(pl.Date)),
    "durations": timed(pl.duration(minutes=ROW)),
    "zone with a clock change": timed(TIME.dt.convert_time_zone("Europe/Oslo")),
    "time as text": timed(TIME.dt.to_string("%d.%m.%Y %H:%M")),
}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        processes=False,
        protocol="tcp://",
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path_factory.mktemp("dask")),
        set_as_default=False,
    ) as client:
        yield client


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("case", CASES)
def test_the_spike_comes_first_with_no_column_named(case, capsys):
    frame, keywords, want = CASES[case]
    frame.write_parquet("in.parquet")
    rpe_fast.score_file("in.parquet", "scored.parquet", **keywords)

    found = rpe_fast.events("scored.parquet")
    worst = found.row(0, named=True)
    assert worst == worst | want | {"direction": "up"}
    assert worst["value"] == pytest.approx(FLEET["value"].max())
    assert_frame_equal(rpe_fast.events(rpe_fast.score(frame, **keywords)), found)

    flagged = rpe_fast.plot("scored.parquet", worst).data[4]
    assert flagged.meta == "flagged"
    assert worst["value"] in flagged.y

    assert run(["events", "scored.parquet", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [event["peak_score"] for event in printed] == found["peak_score"].to_list()
    assert run(["events", "scored.parquet"]) == run(["report", "scored.parquet"]) == 0
    figure = f"{worst['value']:.4g}"
    assert figure in capsys.readouterr().out.splitlines()[3].split()
    assert f"it was {figure} where" in Path("report.html").read_text(encoding="utf-8")
    assert rpe_fast.incidents("scored.parquet")["start"][0] == worst["start"]
    assert rpe_fast.evaluate("scored.parquet", threshold=3)["events"][0] == len(
        rpe_fast.events("scored.parquet", threshold=3)
    )


@pytest.mark.parametrize("case", ["shuffled", "values, id and prefix", "no time"])
def test_a_cluster_s_folder_gives_the_same_events(case, client):
    frame, keywords, _ = CASES[case]
    frame.write_parquet("in.parquet")
    rpe_fast.score_file("in.parquet", "parts/", scheduler=client, **keywords)
    assert Path("parts").is_dir()
    assert_frame_equal(rpe_fast.events("parts"), rpe_fast.events(rpe_fast.score(frame, **keywords)))
    assert run(["report", "parts"]) == 0


def test_a_file_scored_twice_is_read_by_its_latest_results():
    FLEET.write_parquet("in.parquet")
    rpe_fast.score_file("in.parquet", "once.parquet")
    rpe_fast.score_file("once.parquet", "twice.parquet", prefix="down_", direction="down")
    assert rpe_fast.events("once.parquet")["direction"][0] == "up"
    assert "up" not in rpe_fast.events("twice.parquet")["direction"]
