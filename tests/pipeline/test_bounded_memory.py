from dataclasses import replace

import polars as pl
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpe_fast
from rpe_fast import InputError, Options
from rpe_fast.core import state_bytes
from rpe_fast.pipeline import partition, scoring, stream
from rpe_fast.support.memory import Budget, allowed_bytes, parse_size
from tests.pipeline.fleets import (
    ORDERS,
    assert_same,
    between,
    fleet,
    names_in,
    option_mixes,
    ordered,
    scored,
    seeds,
)

SERIES_BYTES = state_bytes(Options.from_preset())
TIGHT = 60 * SERIES_BYTES


@pytest.fixture
def calls(monkeypatch):
    """The rows of each batch, and the kinds of split, of the runs that follow."""
    seen = {"batches": [], "splits": set()}

    def spy(module, name, note):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: (note(a), real(*a, **k))[1])

    spy(stream, "score_batch", lambda arguments: seen["batches"].append(arguments[0].height))
    spy(partition, "by_series", lambda _: seen["splits"].add("series"))
    spy(partition, "by_time", lambda _: seen["splits"].add("time"))
    return seen


@settings(max_examples=20)
@given(
    seeds, st.sampled_from(ORDERS), st.sampled_from([1, 2, 9]), st.integers(20, 90), option_mixes
)
def test_any_limit_gives_the_one_run_results(
    tmp_path_factory, small_budget, seed, order, series, room, options
):
    frame = fleet(seed, series, 2700 // series, order)
    with small_budget(room * SERIES_BYTES):
        output, summary = scored(frame, tmp_path_factory.mktemp("run"), **options)
    assert_same(output, rpe_fast.score(frame, **options))
    assert (summary.series, summary.rows) == (series, frame.height)
    assert summary.flagged == output["is_anomaly"].sum()


@pytest.mark.parametrize(
    ("series", "length", "order", "splits"),
    [
        (3, 4000, "series", set()),
        (3, 4000, "time", set()),
        (40, 300, "shuffled", {"series"}),
        (150, 40, "time", {"series"}),
        (1, 12000, "reversed", {"series", "time"}),
    ],
)
def test_rows_spill_only_where_they_must(
    tmp_path, small_budget, calls, series, length, order, splits
):
    frame = fleet(1, series, length, order)
    whole, plain = scored(frame, tmp_path)
    calls["batches"].clear()
    with small_budget(TIGHT):
        output, summary = scored(frame, tmp_path)
    assert calls["splits"] == splits
    assert max(calls["batches"]) * 100 < TIGHT
    assert_same(output, whole)
    varying = {"seconds": 0, "rows_per_second": 0, "examples": {}, "reordered": 0}
    assert replace(summary, **varying) == replace(plain, **varying)
    assert names_in(tmp_path) == ["in.parquet", "out.parquet"]


def test_a_batch_takes_in_many_series_where_they_follow_one_another(tmp_path, small_budget, calls):
    frame = fleet(series=16, length=1000, order="series")
    with small_budget(100 * TIGHT):
        scored(frame, tmp_path)
    assert calls["batches"] == [frame.height]


def test_one_late_row_at_the_end_restarts_the_run(tmp_path, small_budget):
    frame = fleet(series=3, length=2000)
    frame = pl.concat([frame[:700], frame[701:], frame[700]])
    for working in (TIGHT, 100 * TIGHT):
        with small_budget(working):
            assert_same(scored(frame, tmp_path)[0], rpe_fast.score(frame))


def test_a_shuffled_series_with_no_id_and_with_repeated_and_null_times(tmp_path, small_budget):
    frame = fleet(series=1, length=9000).drop("series")
    crowd = frame[:2500].with_columns(timestamp=frame["timestamp"][4000])
    untimed = frame[:50].with_columns(timestamp=pl.lit(None, pl.Datetime))
    frame = ordered(pl.concat([frame, crowd, untimed]), "shuffled")
    with small_budget(TIGHT // 2):
        assert_same(scored(frame, tmp_path)[0], rpe_fast.score(frame))


@pytest.mark.parametrize("order", ["time", "shuffled"])
def test_odd_columns_pass_through(tmp_path, small_budget, order):
    number = pl.col("series").str.slice(5).cast(pl.Int16)
    frame = fleet(series=12, order=order).with_columns(
        pl.when(number > 0).then("series").alias("host name"),
        zone=(number % 2).cast(pl.String).cast(pl.Categorical),
        rack=number // 2,
        other=(pl.col("value") * 2).cast(pl.String),
        tags=pl.concat_list("series"),
    )
    columns = {"id": ["host name", "zone", "rack"], "value": ["value", "other"]}
    with small_budget(2 * TIGHT):
        output, summary = scored(frame, tmp_path, calibration="evt", **columns)
    assert_same(output, rpe_fast.score(frame, calibration="evt", **columns))
    assert summary.series == 24


@pytest.mark.parametrize("order", ["time", "shuffled"])
def test_a_state_larger_than_the_limit(tmp_path, small_budget, calls, order):
    frame, state = fleet(series=60, length=200, order=order), tmp_path / "state"
    whole = rpe_fast.score(frame)
    with small_budget(TIGHT):
        for span in ((0, 150), (150, 152), (150, 152), (152, 200)):
            output, _ = scored(between(frame, *span), tmp_path, state=state)
            assert_same(output, between(whole, *span))
    assert calls["splits"] == {"series"}


@pytest.mark.parametrize("order", ["time", "shuffled"])
def test_a_bad_value_keeps_its_row_number_and_leaves_no_files(tmp_path, small_budget, order):
    frame = fleet(series=20, order=order).with_columns(pl.col("value").cast(pl.String))
    frame[5000, "value"] = "twelve"
    with small_budget(TIGHT), pytest.raises(InputError, match="row 5001: 'twelve'"):
        scored(frame, tmp_path, state=tmp_path / "state")
    assert names_in(tmp_path) == ["in.parquet"]


def test_a_huge_row_group_is_cut_up_and_read_in_slices(tmp_path, monkeypatch):
    frame, groups = fleet(), []
    frame.write_parquet(tmp_path / "in.parquet")
    monkeypatch.setattr(Budget, "row_group_in", 10_000)
    monkeypatch.setattr("rpe_fast.pipeline.row_groups._REWRITTEN_BYTES", 10_000)
    monkeypatch.setattr("rpe_fast.io.readers.parquet._BATCH_BYTES", 10_000)
    real = scoring.Scorer.score

    def spy(self, rows, *arguments):
        (copy,) = self.scratch.glob(".rpe-fast-*/*")
        groups.append(pq.read_metadata(copy).num_row_groups)
        assert max(chunk.height for chunk in rows.chunks()) < 200
        return real(self, rows, *arguments)

    monkeypatch.setattr(scoring.Scorer, "score", spy)
    rpe_fast.score_file(tmp_path / "in.parquet", tmp_path / "out.parquet")
    assert groups[0] > 5
    assert_same(pl.read_parquet(tmp_path / "out.parquet"), rpe_fast.score(frame))


def test_a_limit_below_the_programs_own_size_warns_and_runs(tmp_path, caplog):
    output, _ = scored(fleet(), tmp_path, memory="1MB")
    assert "--memory is less than" in caplog.text
    assert_same(output, rpe_fast.score(fleet()))


@pytest.mark.parametrize(
    ("text", "size"),
    [("2GB", 2e9), ("1.5 g", 1.5e9), ("512MiB", 2**29), ("1000", 1000), (4096, 4096)],
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("text", ["lots", "", "-1GB", "0", "2 GBs", True, float("nan")])
def test_bad_sizes(text):
    with pytest.raises(InputError, match="--memory"):
        parse_size(text)


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/pod/job", "sys/fs/cgroup/pod/memory.max"),
        ("0::/", "sys/fs/cgroup/memory.max"),
        ("4:memory:/docker/abc", "sys/fs/cgroup/memory/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_is_found(tmp_path, membership, file):
    for name, text in (("proc/self/cgroup", membership), (file, "max")):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text + "\n")
    assert allowed_bytes(tmp_path) > 10**9
    (tmp_path / file).write_text("700000000\n")
    assert allowed_bytes(tmp_path) == 700_000_000
