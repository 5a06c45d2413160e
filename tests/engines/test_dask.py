import os
import signal
import socket

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpe_fast
from rpe_fast import InputError, cli
from rpe_fast.io.metadata import read_metadata
from tests.pipeline.fleets import (
    ORDERS,
    assert_same,
    between,
    fleet,
    names_in,
    option_mixes,
    scored,
    seeds,
    start_python,
)

distributed = pytest.importorskip("distributed")
FLEET = fleet(series=12)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    rpe_fast.score(FLEET)  # The workers then find the kernels compiled.
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path_factory.mktemp("dask")),
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@settings(max_examples=6)
@given(seeds, st.sampled_from(ORDERS), st.integers(0, 400), option_mixes)
def test_increments_on_a_cluster_equal_one_run(client, tmp_path_factory, seed, order, cut, options):
    folder, frame = tmp_path_factory.mktemp("run"), fleet(seed, 12, order=order)
    whole = rpe_fast.score(frame, **options)
    for span in ((0, cut), (cut, 400), (cut, 400)):
        rows = between(frame, *span)
        output, summary = scored(rows, folder, state=folder / "state", scheduler=client, **options)
        assert_same(output, between(whole, *span), in_order=False)
        assert (summary.rows, summary.series) == (rows.height, rows["series"].n_unique())
    assert names_in(folder) == ["in.parquet", "parts", "state"]


def test_state_and_retries_pass_between_a_cluster_and_one_machine(client, tmp_path):
    whole, there = rpe_fast.score(FLEET), {"scheduler": client}
    steps = [(0, 150, {}), (150, 200, there), (150, 200, {}), (200, 400, {}), (200, 400, there)]
    for start, stop, where in steps:
        output, _ = scored(between(FLEET, start, stop), tmp_path, state=tmp_path / "s", **where)
        assert_same(output, between(whole, start, stop), in_order=False)


def test_the_command_takes_an_address_and_relative_paths(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FLEET.write_parquet("in.parquet")
    assert (
        cli.run(["score", "in.parquet", "-o", "out/", "--scheduler", client.scheduler.address]) == 0
    )
    assert_same(pl.read_parquet("out"), rpe_fast.score(FLEET), in_order=False)
    assert read_metadata("out")["columns"]["ids"] == ["series"]
    assert rpe_fast.events("out").height == rpe_fast.events(rpe_fast.score(FLEET)).height > 0


def test_the_client_opens_no_input(client, tmp_path, monkeypatch):
    FLEET.write_csv(tmp_path / "in.csv")
    rpe_fast.score_file(tmp_path / "in.csv", tmp_path / "local.parquet")
    with monkeypatch.context() as patch:
        for name in ("collect", "collect_batches"):
            patch.setattr(pl.LazyFrame, name, None)
        rpe_fast.score_file(tmp_path / "in.csv", tmp_path / "parts", scheduler=client)
    outputs = (pl.read_parquet(tmp_path / name) for name in ("parts", "local.parquet"))
    assert_same(*outputs, in_order=False)


def test_rows_with_no_id_or_time_keep_their_order(client, tmp_path):
    rows = FLEET.select("value")
    assert_same(scored(rows, tmp_path, scheduler=client)[0], rpe_fast.score(rows))


def test_a_failure_on_a_worker_is_named_and_keeps_the_old_output(client, tmp_path):
    old, _ = scored(FLEET, tmp_path, scheduler=client)
    bad = FLEET.with_columns(pl.col("value").cast(pl.String))
    bad[3000, "value"] = "twelve"
    with pytest.raises(InputError, match="row 3001: 'twelve'"):
        scored(bad, tmp_path, scheduler=client)
    assert_same(pl.read_parquet(tmp_path / "parts"), old)
    assert names_in(tmp_path) == ["in.parquet", "parts"]


def test_a_folder_of_other_files_is_never_replaced(client, tmp_path):
    (tmp_path / "parts").mkdir()
    FLEET.write_parquet(tmp_path / "parts/part-00000.parquet")
    with pytest.raises(InputError, match="did not write"):
        scored(FLEET, tmp_path, scheduler=client)


def test_a_scheduler_that_is_not_there(tmp_path, monkeypatch):
    monkeypatch.setattr("rpe_fast.engines.dask.CONNECT_SECONDS", 0.2)
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        with pytest.raises(rpe_fast.TemporaryError, match="cannot reach a Dask scheduler"):
            scored(FLEET, tmp_path, scheduler=f"tcp://127.0.0.1:{unserved.getsockname()[1]}")


SCHEDULER = """
import asyncio, distributed

async def serve():
    places = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(**places) as own:
        print(own.address, flush=True)
        while not own.tasks:
            await asyncio.sleep(0.05)
        print("busy", flush=True)
        await own.finished()

asyncio.run(serve())
"""


def test_a_scheduler_that_is_lost_gives_one_line_and_is_worth_a_retry(tmp_path):
    FLEET.write_parquet(tmp_path / "in.parquet")
    with start_python("-c", SCHEDULER) as scheduler:
        try:
            address = scheduler.stdout.readline().strip()
            command = ["score", "in.parquet", "-o", "out", "--scheduler", address]
            job = start_python("-m", "rpe_fast", *command, cwd=tmp_path)
            assert scheduler.stdout.readline() == "busy\n"
        finally:
            scheduler.kill()
    _, errors = job.communicate(timeout=120)
    lines = [line for line in errors.splitlines() if "no workers yet" not in line]
    assert job.returncode == 1 and len(lines) == 1 and "lost the Dask scheduler" in lines[0], errors
    assert names_in(tmp_path) == ["in.parquet"]


def test_revisions_lateness_and_periods_on_a_cluster(client, tmp_path):
    whole, there = rpe_fast.score(FLEET), {"scheduler": client}
    job = there | {"state": tmp_path / "s", "lateness": "5h"}
    scored(between(FLEET, 0, 200), tmp_path, **job)
    scored(between(FLEET, 196, 300).with_columns(pl.col("value") + 1), tmp_path, **job)
    output, _ = scored(between(FLEET, 196, 300), tmp_path, **job)
    assert_same(output.drop("status"), between(whole, 196, 300).drop("status"), in_order=False)
    output, _ = scored(FLEET, tmp_path, since="2026-01-10", until="2026-01-10", **there)
    assert_same(output, between(whole, 216, 240), in_order=False)


@pytest.mark.parametrize("where", ["rpe_fast.pipeline.spill", "rpe_fast.io.writers.sink"])
def test_a_worker_killed_half_way_through_a_task_changes_no_result(client, tmp_path, where):
    marker = tmp_path / "killed"

    def set_trap():
        """The first worker to be about to add rows to a file for the second time dies."""
        import importlib
        import itertools

        module, calls = importlib.import_module(where), itertools.count()
        real = module.size_of

        def size_of(frame):
            if next(calls) == 1 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return real(frame)

        module.size_of = size_of

    client.wait_for_workers(2)
    client.run(set_trap)
    whole = rpe_fast.score(FLEET)
    for span in ((0, 200), (200, 400)):
        output, _ = scored(between(FLEET, *span), tmp_path, state=tmp_path / "s", scheduler=client)
        assert_same(output, between(whole, *span), in_order=False)
    assert names_in(tmp_path) == ["in.parquet", "killed", "parts", "s"]
