"""The real metric sets, and Apache's files of unusual but valid Parquet."""

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rpe_fast


@pytest.mark.parametrize("name", ["nab", "ms_cloud", "smd", "asd"])
def test_a_real_set_needs_no_flags_and_has_a_residual_after_the_warm_up(scored, data_folder, name):
    frame = pl.read_parquet(data_folder / f"{name}.parquet")
    result = scored(data_folder / f"{name}.parquet")
    assert result.select(frame.columns).equals(frame)
    in_order = result.sort("timestamp", maintain_order=True)
    late = in_order.filter(
        pl.int_range(pl.len()).over("series") >= 100, pl.col("value").is_finite()
    )
    assert late.height > 0.95 * frame.height
    assert late.select(pl.col("residual", "score").is_finite().sum()).row(0) == (late.height,) * 2


def is_number(kind):
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


@pytest.mark.parametrize(
    "name",
    [
        "alltypes_plain",
        "byte_stream_split.zstd",
        "byte_stream_split_extended.gzip",
        "delta_binary_packed",
        "dict-page-offset-zero",
        "fixed_length_decimal",
        "float16_nonzeros_and_nans",
        "int32_with_null_pages",
        "page_v2_empty_compressed",
        "single_nan",
    ],
)
def test_unusual_encodings_are_read_as_pyarrow_reads_them(scored, data_folder, name):
    path = data_folder / "parquet-testing" / f"{name}.parquet"
    table = pq.read_table(path)
    names = [field.name for field in table.schema if is_number(field.type)]
    flags = [word for value in names for word in ("--value", value)]
    result = scored(path, "--id", "", "--time", "", "--window", 4, "--warmup", 4, *flags)
    for column in table.column_names:
        np.testing.assert_equal(result[column].to_list(), table[column].to_pylist())
    for value in names:
        numbers = np.array(table[value].to_pylist(), float)
        residuals = result[f"{value}_residual" if len(names) > 1 else "residual"]
        expected = rpe_fast.residuals(numbers, window=4, warmup=4)
        np.testing.assert_allclose(residuals, expected, atol=1e-9)


def test_far_future_int96_times_are_refused_rather_than_misread(refused, data_folder):
    message = refused(data_folder / "parquet-testing" / "int96_from_spark.parquet")
    assert "int96_from_spark.parquet" in message and "INT96" in message
