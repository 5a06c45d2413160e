"""Scoring a PySpark DataFrame, lazily and on its executors.

Spark shuffles the rows so that each series' rows lie together. A task reads them as Arrow batches
and scores many whole series at a time, which keeps the kernels' vector lanes full.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from pyspark.sql import DataFrame, functions, types

from rpe_fast import core
from rpe_fast.batch.period import Asked, Period
from rpe_fast.columns import Columns
from rpe_fast.columns.bounds import EARLIEST, LATEST, TimeScale
from rpe_fast.io.interop import arrow_view
from rpe_fast.options import Options

CHUNK_ROWS = 1 << 20
_KEY = "_rpe_fast_series"
_ROW = "_rpe_fast_row"
_TYPES = {"f": types.DoubleType(), "b": types.BooleanType(), "u": types.StringType()}
_ARROW_TYPES = {"f": pa.float64(), "b": pa.bool_(), "u": pa.string()}
_FAMILIES = {
    types.IntegralType: pa.int64(),
    types.FractionalType: pa.float64(),
    types.StringType: pa.string(),
    types.BooleanType: pa.bool_(),
    types.DateType: pa.date32(),
    types.TimestampType: pa.timestamp("us", "UTC"),
    types.TimestampNTZType: pa.timestamp("us"),
    types.DayTimeIntervalType: pa.duration("us"),
    types.NullType: pa.null(),
}

Results = Callable[[pl.DataFrame], tuple[pl.Series | None, pl.DataFrame]]
"""From rows: which of them to keep (None for all), and the results of those."""


def empty_view(frame: DataFrame) -> pl.DataFrame:
    """The frame's columns with no rows, for which no job is run."""
    return arrow_view(pa.schema(list(_arrow_type(frame.schema))).empty_table())


def _arrow_type(kind: Any) -> Any:
    """An Arrow type of the same family as one of Spark's."""
    if isinstance(kind, types.StructType):
        return pa.struct([(field.name, _arrow_type(field.dataType)) for field in kind.fields])
    if isinstance(kind, types.MapType):
        return pa.map_(_arrow_type(kind.keyType), _arrow_type(kind.valueType))
    if isinstance(kind, types.ArrayType):
        return pa.list_(_arrow_type(kind.elementType))
    return next((own for base, own in _FAMILIES.items() if isinstance(kind, base)), pa.binary())


def score(
    frame: DataFrame, columns: Columns, options: Options, asked: Asked, results: Results
) -> DataFrame:
    """`frame` with the result columns added, in no set order."""
    kinds = {
        columns.output(value, name): np.dtype(dtype).kind
        for value in columns.values
        for name, dtype in core.result_types(options).items()
    }
    names = frame.columns
    empty = empty_view(frame)
    # Spark reads dots and backticks in a name as syntax, so the columns travel under numbers.
    numbered = {name: f"c{at}" for at, name in enumerate([*names, *kinds])}
    frame = frame.toDF(*(numbered[name] for name in names))
    added = [types.StructField(numbered[name], _TYPES[kind]) for name, kind in kinds.items()]
    schema = types.StructType([*frame.schema.fields, *added])
    if asked and columns.time is not None and empty[columns.time].dtype in (pl.Date, pl.Datetime):
        scale = TimeScale.of(columns, empty.lazy())
        period = Period.at_least(asked, scale, options)
        frame = _read_for(period, frame, numbered[columns.time], scale)
    ids = [_hashable(frame, numbered[name]) for name in columns.ids]
    keyed = frame.withColumn(_KEY, functions.xxhash64(functions.lit(0), *ids))
    # The input's order decides among rows of one time, as on one machine.
    keyed = keyed.withColumn(_ROW, functions.monotonically_increasing_id())
    together = keyed.repartition(_KEY).sortWithinPartitions(_KEY, _ROW)

    def score_partition(batches: Iterable[Any]) -> Iterator[Any]:
        for table in _whole_series(batches, chunk_rows):
            wanted, scored = results(_view(table.rename_columns(names)))
            if wanted is not None:
                table = table.filter(wanted.to_arrow())
            for name, kind in kinds.items():
                column = scored[name].cast(pl.String) if kind == "u" else scored[name]
                array = column.to_arrow(compat_level=pl.CompatLevel.oldest())
                table = table.append_column(numbered[name], array.cast(_ARROW_TYPES[kind]))
            yield from table.to_batches()

    chunk_rows = CHUNK_ROWS
    return together.mapInArrow(score_partition, schema).toDF(*numbered)


def _whole_series(batches: Iterable[Any], least_rows: int) -> Iterator[Any]:
    """Tables that each end where a series does, without the columns added for the shuffle."""
    held: list[Any] = []
    rows = 0
    for batch in batches:
        keys = batch[_KEY].to_numpy()
        batch = batch.drop_columns([_KEY, _ROW])
        if rows >= least_rows and len(keys) and keys[0] != keys[-1]:
            cut = int(np.searchsorted(keys, keys[0], "right"))
            yield pa.Table.from_batches([*held, batch.slice(0, cut)])
            held = []
            rows = 0
            batch = batch.slice(cut)
        held.append(batch)
        rows += batch.num_rows
    if rows:
        yield pa.Table.from_batches(held)


def _view(table: Any) -> pl.DataFrame:
    """Arrow rows for Polars. Instants are in UTC, so that no result depends on a session's zone."""
    fields = [
        field.with_type(pa.timestamp(field.type.unit, "UTC"))
        if pa.types.is_timestamp(field.type) and field.type.tz
        else field
        for field in table.schema
    ]
    schema = pa.schema(fields)
    return arrow_view(table if schema == table.schema else table.cast(schema))


def _hashable(frame: DataFrame, name: str) -> Any:
    """An id column as Spark can hash it. The order of a map's entries does not count."""
    if isinstance(frame.schema[name].dataType, types.MapType):
        return functions.array_sort(functions.map_entries(frame[name]))
    return frame[name]


def _read_for(period: Period, frame: DataFrame, name: str, scale: TimeScale) -> DataFrame:
    """The rows of a period and its history, by a filter that Spark can push into its scan."""
    time = frame[name]
    kind = frame.schema[name].dataType
    if period.read_from > EARLIEST:
        frame = frame.filter(time >= functions.lit(scale.spelled(period.read_from)).cast(kind))
    if period.last < LATEST:
        frame = frame.filter(time <= functions.lit(scale.spelled(period.last)).cast(kind))
    return frame
