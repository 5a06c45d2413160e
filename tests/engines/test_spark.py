"""`score` on a real local Spark, bound to loopback."""

import os
import re
import shutil
import sys

import numpy as np
import polars as pl
import pytest

import rpe_fast
from rpe_fast import InputError
from tests.pipeline.fleets import ROOT, assert_same, fleet, ordered

sql = pytest.importorskip("pyspark.sql", reason="PySpark is absent: install the spark extra")
pytestmark = pytest.mark.skipif(
    not (shutil.which("java") or os.environ.get("JAVA_HOME")), reason="Spark needs Java"
)
IDS = ["zone", "host.name", "rack"]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    rpe_fast.score(fleet())  # The executors then find the kernels compiled.
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("PYTHONPATH", str(ROOT))
        settings = {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.shuffle.partitions": "3",
            "spark.sql.adaptive.enabled": "false",
            "spark.sql.session.timeZone": "America/New_York",
            "spark.sql.execution.arrow.maxRecordsPerBatch": "250",
            "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        }
        session = sql.SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
        yield session
        session.stop()


@pytest.fixture
def load(spark, tmp_path):
    def loaded(frame):
        frame.write_parquet(tmp_path / "in.parquet", row_group_size=997)
        return spark.read.parquet(str(tmp_path / "in.parquet"))

    return loaded


def assert_as_on_one_machine(scored, want, folder):
    scored.write.mode("overwrite").parquet(str(folder / "out"))
    got = pl.read_parquet(folder / "out/*.parquet")
    assert got.columns == want.columns
    assert_same(got.cast(dict(want.schema)), want, in_order=False)


def labelled(zone):
    """Shuffled, across a change of the clocks, with nulls in ids, times and values."""
    number = pl.col("series").str.slice(5).cast(pl.Int32)
    frame = fleet(series=24, length=600)
    again = frame[::50].with_columns(pl.col("value") + 1)
    time = (pl.col("timestamp") + pl.duration(days=55)).dt.replace_time_zone(zone and "UTC")
    frame = pl.concat([frame, again]).select(
        pl.when(number % 4 > 0).then(pl.format("z{}", number % 4)).alias("zone"),
        pl.format("h{}", number // 4 % 2).alias("host.name"),
        pl.when(number >= 8).then(number // 8).alias("rack"),
        pl.when(pl.int_range(pl.len()) % 211 > 0).then(time).alias("timestamp"),
        "value",
        tags=pl.concat_list("series"),
    )
    return ordered(frame, "shuffled")


@pytest.mark.parametrize(
    ("zone", "options"),
    [("UTC", {}), (None, {"preset": "paper", "calibration": "evt", "prefix": "rpe_"})],
)
def test_results_equal_one_machines(load, tmp_path, monkeypatch, zone, options):
    monkeypatch.setattr("rpe_fast.engines.spark.CHUNK_ROWS", 1500)
    frame = labelled(zone)
    want = rpe_fast.score(frame, id=IDS, **options)
    assert want[options.get("prefix", "") + "score"].count() > frame.height // 2
    assert_as_on_one_machine(rpe_fast.score(load(frame), id=IDS, **options), want, tmp_path)


@pytest.mark.parametrize("history", [None, "8d"])
def test_a_period_of_several_values(load, tmp_path, history):
    frame = labelled("UTC").with_columns(other=-pl.col("value"))
    asked = {"id": IDS, "value": ["value", "other"], "since": "2026-03-12", "until": "2026-03-14"}
    want = rpe_fast.score(frame, history=history or "all", **asked)
    assert 0 < want.height < frame.height // 4
    assert_as_on_one_machine(rpe_fast.score(load(frame), history=history, **asked), want, tmp_path)


def test_epochs_and_found_columns(load, tmp_path):
    frame = fleet(order="shuffled").with_columns(pl.col("timestamp").dt.epoch("ms"))
    assert_as_on_one_machine(rpe_fast.score(load(frame)), rpe_fast.score(frame), tmp_path)


def test_no_job_runs_until_the_result_is_used(spark, load):
    frame = load(fleet())
    spark.sparkContext.setJobGroup("lazy", "")
    scored = rpe_fast.score(frame)
    assert not spark.sparkContext.statusTracker().getJobIdsForGroup("lazy")
    assert scored.filter("is_anomaly").count() == rpe_fast.score(fleet())["is_anomaly"].sum()
    assert spark.sparkContext.statusTracker().getJobIdsForGroup("lazy")


def test_the_manuals_recipe(spark, tmp_path):
    (code,) = re.findall(
        r"^```python spark\n(.*?)^```", (ROOT / "docs/etl.md").read_text(), re.M | re.S
    )
    fleet().write_parquet(tmp_path / "metrics.parquet")
    # Spark's own working folder was set when it started.
    exec(re.sub(r'parquet\("', f'parquet("{tmp_path}/', code), {})
    want = rpe_fast.score(fleet())
    got = pl.read_parquet(tmp_path / "spark-scored/*.parquet").cast(dict(want.schema))
    assert_same(got, want, in_order=False)


def test_a_task_scores_many_whole_series_at_a_time():
    import pyarrow as pa

    from rpe_fast.engines.spark import _KEY, _ROW, _whole_series

    keys = np.repeat(np.arange(40), np.random.default_rng(0).integers(1, 300, 40))
    table = pa.table({_KEY: keys, _ROW: keys, "series": keys})
    chunks = [t["series"].to_numpy() for t in _whole_series(table.to_batches(64), 2000)]
    assert np.array_equal(np.concatenate(chunks), keys) and len(chunks) > 1
    assert all(len(chunk) >= 2000 for chunk in chunks[:-1])
    assert sum(len(set(chunk)) for chunk in chunks) == 40


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"value": "cpu"}, "no column 'cpu'"),
        ({"since": "soon"}, "--since"),
        ({"windo": 5}, "window"),
    ],
)
def test_mistakes_are_refused_before_any_job(load, keywords, cause):
    with pytest.raises(InputError, match=cause):
        rpe_fast.score(load(fleet()), **keywords)
