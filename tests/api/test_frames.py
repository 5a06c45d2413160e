"""Polars, pandas and PyArrow in, and the same kind out."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast import InputError
from rpe_fast.columns import RESULTS
from tests.io.metrics import assert_same_results, fleet

FLEET = fleet()
PANDAS = FLEET.to_pandas()


@pytest.fixture(scope="module")
def expected():
    return rpe_fast.score(FLEET)


def test_polars_frames_come_back_as_they_came(expected):
    assert FLEET.equals(fleet())
    assert expected.dtypes[3:7] == [pl.Float64] * 3 + [pl.Boolean]
    assert isinstance(expected["status"].dtype, pl.Enum)
    assert_frame_equal(rpe_fast.score(FLEET.lazy()), expected.lazy())
    sliced = pl.concat([FLEET[:7], FLEET[7:500], FLEET[500:]], rechunk=False)
    assert_frame_equal(rpe_fast.score(sliced), expected)


PANDAS_FRAMES = {
    "plain": PANDAS,
    "repeated index": PANDAS.set_axis([3] * len(PANDAS)),
    "time index": PANDAS.set_index("timestamp").rename_axis(None),
    "two-level index": PANDAS.set_index(["series", "timestamp"]),
    "periods": PANDAS.assign(timestamp=PANDAS.timestamp.dt.to_period("h")),
    "offset zone": PANDAS.assign(
        timestamp=PANDAS.timestamp.dt.tz_localize("UTC").dt.tz_convert("+05:30")
    ),
    "nullable": PANDAS.convert_dtypes(),
    "arrow": PANDAS.convert_dtypes(dtype_backend="pyarrow"),
    "objects": PANDAS.astype(object),
    "categories": PANDAS.astype({"series": "category"}),
    "integer categories": PANDAS.assign(series=pd.Categorical(PANDAS.series.map(ord))),
    "mixed ids": PANDAS.assign(series=PANDAS.series.map({"a": 1, "b": "b", "c": (1, 2)})),
    "numbered columns": PANDAS.set_axis([0, 1, 2], axis=1),
    "foreign passengers": PANDAS.assign(z=1j, o=object(), i=pd.Interval(0, 1)),
    "big-endian": PANDAS.assign(value=PANDAS.value.to_numpy().astype(">f8")),
}


@pytest.mark.parametrize("kind", PANDAS_FRAMES)
def test_pandas_frames_keep_their_index_and_types(kind, expected):
    frame = PANDAS_FRAMES[kind]
    result = rpe_fast.score(frame)
    assert list(result.columns) == [*frame.columns, *RESULTS]
    pd.testing.assert_frame_equal(result.iloc[:, :-5], frame, check_column_type=False)
    np.testing.assert_array_equal(result["residual"], expected["residual"])
    assert result["status"].tolist() == expected["status"].to_list()


def test_arrow_tables_keep_their_types_and_metadata(expected):
    table = pa.Table.from_pandas(PANDAS).replace_schema_metadata({"owner": "ops"})
    table = table.set_column(0, "series", table["series"].dictionary_encode())
    table = table.append_column("span", pa.nulls(len(table), pa.month_day_nano_interval()))
    table = pa.concat_tables([table[:100], table[100:]])
    result = rpe_fast.score(table)
    assert result.select(table.column_names).equals(table, check_metadata=True)
    assert_same_results(pl.DataFrame(result.drop("span")).cast(expected.schema), expected)
    assert result.drop("span").to_pandas()["status"].iloc[-1] == "ok"


@pytest.mark.parametrize(
    ("thing", "message"),
    [
        ("metrics.parquet", "score_file"),
        (np.zeros(3), "residuals"),
        (PANDAS.set_axis(["a", "a", "value"], axis=1), "more than one column is named 'a'"),
    ],
)
def test_what_is_no_frame_is_refused(thing, message):
    with pytest.raises(InputError, match=message):
        rpe_fast.score(thing)
