"""Damaged files and random frames end in a result or an InputError."""

import contextlib
import io

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from polars.testing.parametric import dataframes

import rpe_fast
from rpe_fast import InputError
from rpe_fast.io.readers.source import open_source
from tests.io.metrics import fleet
from tests.series import generators

EXAMPLES = 60
SHORT = {"window": 4, "warmup": 4}
FLEET = fleet("aé", 20).with_columns(pl.col("value").round(3))
SCRAPS = [*(bytes([byte]) for byte in b'",;\t\n\r\0\xff\xe9 #-.e:9'), b"\xef\xbb\xbf", b"PAR1"]


def damaged(rng, data):
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(min(len(data), rng.choice([60, len(data)])) + 1)
        span = rng.choice([0, 1, 1, 1, 8, 200])
        scrap = [SCRAPS[rng.integers(len(SCRAPS))], rng.bytes(span), b"", data[at : at + span] * 2]
        rest = data[at + span :] if rng.random() < 0.95 else b""
        data = data[:at] + scrap[rng.integers(4)] + rest
    return data


def check_results(result):
    ok = result["status"] == "ok"
    assert (
        result.filter(ok).select(pl.col("residual", "score").is_finite().sum()).row(0)
        == (ok.sum(),) * 2
    )
    assert result.filter(~ok)["score"].count() == 0
    assert not result["is_anomaly"].has_nulls()


def score_or_refuse(folder, name, data):
    (folder / name).write_bytes(data)
    with contextlib.suppress(InputError):
        summary = rpe_fast.score_file(folder / name, folder / "out.parquet", **SHORT)
        result = pl.read_parquet(folder / "out.parquet")
        assert result.height == summary.rows
        check_results(result)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@settings(max_examples=EXAMPLES)
@given(generators, st.sampled_from(",;\t"), st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"]))
def test_damaged_csv(folder, rng, separator, encoding):
    text = FLEET.write_csv(
        separator=separator,
        decimal_comma=bool(rng.random() < 0.3),
        datetime_format=rng.choice(["%FT%T", "%d.%m.%Y %R", "%s"]),
        quote_style=rng.choice(["necessary", "always"]),
    )
    score_or_refuse(folder, "in.csv", damaged(rng, text.encode(encoding)))


CELLS = st.sampled_from(
    [
        *("", " ", "value", "time", "id", "a", "a b", "Total", "#", '"', '"a,b"', "n/a", "*", "é"),
        *("1", "007", "1.5", "1.234", '"1,5"', "1e999", "-", "5%", "true", "12:30", "9" * 30),
        *("2024-01-31", "01/02/2024", "2024-01-31T10:00Z", "0000-00-00", "20240131", "sep=;"),
    ]
)


@settings(max_examples=EXAMPLES)
@given(st.lists(st.lists(CELLS, max_size=4), max_size=8), st.sampled_from(",; "))
def test_random_csv(folder, rows, separator):
    score_or_refuse(folder, "in.csv", "\n".join(map(separator.join, rows)).encode())


@settings(max_examples=EXAMPLES)
@given(
    st.lists(st.text('a1 ,;\t"\n#|', max_size=6).map("x{}x".format), min_size=1, max_size=12),
    st.sampled_from(",;\t|"),
)
def test_any_text_survives_being_saved_as_csv(folder, names, separator):
    frame = pl.DataFrame({"series": names, "value": np.arange(len(names)) + 0.5})
    frame.write_csv(folder / "in.csv", separator=separator)
    with open_source(folder / "in.csv") as source:
        assert_frame_equal(source.frame.collect(), frame)


@settings(max_examples=EXAMPLES)
@given(generators, st.sampled_from(["uncompressed", "snappy", "zstd"]))
def test_damaged_parquet(folder, rng, compression):
    FLEET.write_parquet(buffer := io.BytesIO(), compression=compression, row_group_size=25)
    data = bytearray(buffer.getvalue())
    for at in rng.integers(len(data), size=rng.integers(1, 4)):
        data[at] = rng.integers(256)
    score_or_refuse(folder, "in.parquet", damaged(rng, data) if rng.random() < 0.2 else data)


@settings(max_examples=EXAMPLES)
@given(dataframes(min_cols=1, max_cols=4, max_size=12, allow_null=True), generators)
def test_random_frames(frame, rng):
    names = rng.permutation(["series", "timestamp", "value", "other"])[: frame.width]
    frame.columns = names.tolist()
    with contextlib.suppress(InputError):
        result = rpe_fast.score(frame, preset=rng.choice(["fleet", "paper"]), **SHORT)
        assert_frame_equal(result.select(frame.columns), frame)
        check_results(result)


@settings(max_examples=EXAMPLES)
@given(generators)
def test_random_times_and_values(rng):
    count = rng.integers(300)
    waits = rng.choice([0, 1, 1, 1, 1, 2, 24, 10**6, -5], count) * rng.choice([1, 60, 3600])
    odd = rng.choice([np.nan, np.inf, 1e300, -1e300, 5e-324, 0], count)
    frame = pl.DataFrame(
        {
            "series": rng.integers(0, 3, count),
            "timestamp": waits.cumsum(),
            "value": np.where(rng.random(count) < rng.random(), odd, rng.normal(size=count)),
        }
    )
    with contextlib.suppress(InputError):
        result = rpe_fast.score(frame, window=8, warmup=10)
        check_results(result)
        assert (result["status"] == "missing").equals(~frame["value"].is_finite())
