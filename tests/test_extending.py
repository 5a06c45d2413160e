"""The stage, the reader and the engine of docs/architecture.md work when they are plugged in."""

import contextlib
import sqlite3
import sys
import types

import polars as pl
import pytest

import rpe_fast
from docs.scripts.examples import EXAMPLE, PAGES
from rpe_fast import core
from rpe_fast.api import job
from rpe_fast.core import registry as stages
from rpe_fast.io.readers import registry as readers
from tests.pipeline.fleets import assert_same, regular_fleet

FLEET = regular_fleet(days=6)


@pytest.fixture(scope="module")
def page():
    module = types.ModuleType("page")
    for example in EXAMPLE.finditer(PAGES["architecture.md"].read_text("utf-8")):
        exec(example["code"], vars(module))
    return module


def test_a_stage_adds_its_column_and_carries_its_state(page, monkeypatch, request):
    monkeypatch.setattr(page.Change, "is_used", lambda options: True)
    monkeypatch.setattr(stages, "STAGES", (page.Change, *stages.STAGES))
    stages.stages_for.cache_clear()
    request.addfinalizer(stages.stages_for.cache_clear)
    want = FLEET.select(pl.col("value").diff().over("series", order_by="timestamp"))["value"]
    assert rpe_fast.score(FLEET)["change"].equals(want)

    states = None
    for value in (1.0, 3.5):
        point = core.Fleet(pl.Series([0, 1]).to_numpy(), pl.Series([value]).to_numpy())
        scores, states = core.advance(rpe_fast.Options(), point, states, keep_state=True)
    assert scores.columns["change"].tolist() == [2.5]


def test_a_reader_takes_its_files(page, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "rpe_fast.io.readers.sqlite", page)
    monkeypatch.setattr(readers, "READERS", (page.SQLITE, *readers.READERS))
    rows = FLEET.select("series", pl.col("timestamp").dt.epoch("s"), "value")
    with contextlib.closing(sqlite3.connect(tmp_path / "in.db")) as database, database:
        database.execute("CREATE TABLE metrics (series, timestamp, value)")
        database.executemany("INSERT INTO metrics VALUES (?, ?, ?)", rows.rows())
    rpe_fast.score_file(tmp_path / "in.db", tmp_path / "out.parquet")
    assert_same(pl.read_parquet(tmp_path / "out.parquet"), rpe_fast.score(rows))


def test_an_engine_runs_the_job(page, monkeypatch, tmp_path):
    monkeypatch.setattr(job, "_engine", lambda request, _, bar: page.open_engine(request, bar))
    FLEET.write_parquet(tmp_path / "in.parquet")
    rpe_fast.score_file(tmp_path / "in.parquet", tmp_path / "out", scheduler="threads")
    found = pl.read_parquet(tmp_path / "out").sort("series", "timestamp")
    assert_same(found, rpe_fast.score(FLEET).sort("series", "timestamp"))
