import itertools
import json
from datetime import timedelta

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpe_fast
from rpe_fast import InputError
from rpe_fast.state.file import KEY
from rpe_fast.state.lock import locked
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

FLEET = fleet()


@pytest.fixture
def state(tmp_path):
    """The state after the first 200 hours."""
    scored(between(FLEET, 0, 200), tmp_path, state=tmp_path / "state.parquet")
    return tmp_path / "state.parquet"


def carry_on(state, frame=None, **keywords):
    frame = between(FLEET, 200, 400) if frame is None else frame
    return scored(frame, state.parent, state=state, **keywords)


def assert_carries_on(state):
    assert_same(carry_on(state)[0], between(rpe_fast.score(FLEET), 200, 400))


@settings(max_examples=15)
@given(seeds, st.lists(st.floats(0, 1), max_size=4), st.sampled_from(ORDERS), option_mixes)
def test_increments_cut_anywhere_and_retried_equal_one_run(
    tmp_path_factory, seed, cuts, order, options
):
    folder, frame = tmp_path_factory.mktemp("run"), fleet(seed)
    whole = rpe_fast.score(frame, **options)
    edges = [0, *sorted(int(cut * frame.height) for cut in cuts), frame.height]
    for start, stop in itertools.pairwise(edges):
        rows, saved = ordered(frame[start:stop], order), []
        for _ in range(2):
            output, _ = scored(rows, folder, state=folder / "state", **options)
            assert_same(output, ordered(whole[start:stop], order))
            saved.append((folder / "state").read_bytes())
        assert saved[0] == saved[1]
    assert names_in(folder) == ["in.parquet", "out.parquet", "state"]


def test_a_retry_is_known_by_its_rows_in_any_order_and_file(state):
    first, once = carry_on(state)
    rows = ordered(between(FLEET, 200, 400), "shuffled").with_columns(exported=1)
    rows.write_parquet(state.parent / "again.parquet")
    twice = rpe_fast.score_file(state.parent / "again.parquet", state.parent / "b.parquet", state)
    assert_same(pl.read_parquet(state.parent / "b.parquet").drop("exported"), first, False)
    assert twice.state == once.state | {"retry": True, "saved": False}


def test_values_swapped_between_rows_are_scored_anew(state):
    swapped = between(FLEET, 0, 200).with_columns(pl.col("value").reverse())
    output, summary = carry_on(state, swapped)
    assert_same(output, rpe_fast.score(swapped))
    assert summary.state["saved"]


def test_rows_not_newer_than_the_state_are_stale_and_teach_nothing(state):
    old = between(FLEET, 150, 200).with_columns(value=1e6)
    (state.parent / "out.parquet").unlink()
    output, summary = carry_on(state, pl.concat([old, between(FLEET, 200, 400)]))
    stale = output[: old.height]
    assert set(stale["status"]) == {"stale"} and summary.unscored["stale"] == old.height
    assert stale["residual"].count() == stale["score"].count() == stale["is_anomaly"].sum() == 0
    assert_same(output[old.height :], between(rpe_fast.score(FLEET), 200, 400))


def test_an_older_or_empty_increment_leaves_the_latest_one_retriable(state):
    first, _ = carry_on(state)
    saved = state.read_bytes()
    for rows in (between(FLEET, 0, 200), FLEET.clear()):
        _, summary = carry_on(state, rows)
        assert summary.unscored["stale"] == rows.height and not summary.state["saved"]
        assert state.read_bytes() == saved
    assert_same(carry_on(state)[0], first)


def test_new_series_start_absent_ones_wait_and_old_ones_expire(state):
    def only(name, start, stop):
        return between(FLEET, start, stop).filter(series=name)

    newcomer = only("host-0", 200, 250).with_columns(series=pl.lit("new"))
    output, summary = carry_on(state, pl.concat([only("host-0", 200, 250), newcomer]))
    assert set(output.filter(series="new")["status"][:21]) <= {"warmup", "missing"}
    counts = {"resumed": 1, "started": 1, "absent": 5, "expired": 0}
    assert summary.state == counts | {"retry": False, "saved": True}

    for _ in range(2):
        output, summary = carry_on(state, only("host-1", 200, 300), expire_after=timedelta(days=3))
        assert_same(output, between(rpe_fast.score(FLEET), 200, 300).filter(series="host-1"))
        assert (summary.state["absent"], summary.state["expired"]) == (2, 4)
    assert set(pl.read_parquet(state)["series"]) == {"host-0", "host-1", "new"}


def test_rows_without_times_follow_on_and_only_the_same_file_is_a_retry(tmp_path):
    rows, outputs = pl.DataFrame({"value": np.sin(np.arange(90))}), []
    for name in ("a", "b", "b", "c"):
        rows.write_parquet(tmp_path / name)
        rpe_fast.score_file(tmp_path / name, tmp_path / "out", tmp_path / "state")
        outputs.append(pl.read_parquet(tmp_path / "out"))
    assert_same(outputs.pop(1), outputs[1])
    assert_same(pl.concat(outputs), rpe_fast.score(pl.concat([rows] * 3)))


NUMBER = pl.col("series").str.slice(5).cast(pl.Int8)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pl.col("series").cast(pl.Categorical), pl.col("series")),
        (NUMBER, NUMBER.cast(pl.UInt32)),
        (NUMBER.cast(pl.Int128), NUMBER.cast(pl.Int128)),
        (NUMBER.cast(pl.Date), NUMBER.cast(pl.Date)),
        (NUMBER.replace(0, None), NUMBER.replace(0, None)),
        (pl.col("timestamp").dt.cast_time_unit("ns"), pl.col("timestamp").dt.epoch("ms")),
        (pl.col("timestamp").dt.epoch("s"), pl.col("timestamp").dt.to_string()),
    ],
)
def test_types_may_change_between_increments(tmp_path, first, second):
    carry_on(tmp_path / "state", between(FLEET, 0, 200).with_columns(first))
    output, _ = carry_on(tmp_path / "state", between(FLEET, 200, 400).with_columns(second))
    assert_same(output[:, 3:], between(rpe_fast.score(FLEET), 200, 400)[:, 3:])


def test_the_state_settles_columns_and_dates_that_an_increment_leaves_open(tmp_path):
    text = pl.col("timestamp").dt.to_string("%d/%m/%Y %H:%M")
    frame = FLEET.rename({"series": "host", "value": "cpu"}).with_columns(ram=-pl.col("cpu"))
    named = {"id": "host", "value": ["cpu", "ram"], "time_format": "day-first"}
    carry_on(tmp_path / "state", between(frame, 0, 200).with_columns(text), **named)
    output, _ = carry_on(tmp_path / "state", between(frame, 200, 230).with_columns(text))
    assert_same(output[:, 2:], between(rpe_fast.score(frame, **named), 200, 230)[:, 2:])


@pytest.mark.parametrize(
    ("change", "keywords", "cause"),
    [
        ({}, {"window": 20}, "other options.*--window was .* and is now 20"),
        ({}, {"preset": "paper"}, "other options, from the preset 'fleet'"),
        ({"series": NUMBER}, {}, r"'series' \(String\), but the input has 'series' \(Int64\)"),
        ({}, {"id": ""}, "but the input has no id column"),
        ({}, {"time": ""}, "but the input has no time column"),
        ({"timestamp": pl.int_range(pl.len())}, {}, "times as plain numbers"),
        ({}, {"expire_after": "soon"}, "--expire-after"),
    ],
)
def test_a_run_that_does_not_fit_the_state_is_refused(state, change, keywords, cause):
    with pytest.raises(InputError, match=cause):
        carry_on(state, between(FLEET, 200, 400).with_columns(**change), **keywords)
    assert_carries_on(state)


def test_a_state_from_a_newer_version_is_refused(state):
    header = json.loads(pq.read_metadata(state).metadata[KEY.encode()])
    newer = json.dumps(header | {"format": header["format"] + 1, "version": "9.0"})
    pl.read_parquet(state).write_parquet(state, metadata={KEY: newer})
    with pytest.raises(InputError, match=r"newer version of rpe-fast \(9\.0\)"):
        carry_on(state)


def test_a_damaged_state_is_refused_and_left_alone(state):
    sound, rng = state.read_bytes(), np.random.default_rng(0)
    damaged = [b"", b"text", sound[:-1], sound[: len(sound) // 2], sound + b"\n"]
    for place in (*rng.integers(len(sound), size=20), *-rng.integers(1, 3000, size=60)):
        content = bytearray(sound)
        content[place] ^= 1 << rng.integers(8)
        damaged.append(bytes(content))
    for content in damaged:
        state.write_bytes(content)
        with pytest.raises(InputError, match=r"damaged|newer"):
            carry_on(state)
        assert state.read_bytes() == content


def test_another_parquet_file_is_not_taken_for_a_state(tmp_path):
    FLEET.write_parquet(tmp_path / "data.parquet")
    with pytest.raises(InputError, match="not an rpe-fast state"):
        carry_on(tmp_path / "data.parquet")


def test_a_second_run_at_the_same_time_is_refused_by_any_name(state):
    (state.parent / "link").symlink_to(state)
    with locked(state):
        for path in (state, state.parent / "link"):
            with pytest.raises(InputError, match="in use by another run"):
                carry_on(path)
    assert_carries_on(state)
