"""Scoring a frame: Polars, pandas, PyArrow or PySpark in, and the same kind out."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, TypeVar, cast

import polars as pl

from rpe_fast.batch.period import Asked, Period
from rpe_fast.batch.scoring import result_names, score_batch
from rpe_fast.columns import Columns, Names, find_columns
from rpe_fast.columns.bounds import TimeScale
from rpe_fast.errors import InputError
from rpe_fast.io.frames import comes_from
from rpe_fast.io.interop import arrow_view, pandas_view, with_arrow_columns, with_pandas_columns
from rpe_fast.options import Options, choose_options

Frame = TypeVar("Frame")
_SPARK_MODULES = ("pyspark.sql", "pyspark.sql.connect.dataframe")


def score(
    frame: Frame,
    id: Names = None,
    time: str | None = None,
    value: Names = None,
    preset: str = "fleet",
    *,
    prefix: str = "",
    time_format: str | None = None,
    since: Any = None,
    until: Any = None,
    history: str | float | timedelta | None = None,
    threads: int | None = None,
    options: Options | None = None,
    **changes: Any,
) -> Frame:
    """Return `frame` with `residual`, `expected`, `score`, `is_anomaly` and `status` added.

    Args:
        frame: A Polars DataFrame or LazyFrame, a pandas or PySpark DataFrame, or a PyArrow Table.
            It is not changed. PySpark's is scored lazily, on its executors.
        id, time, value: Column names; `id` and `value` may be several. Columns that are not named
            are found, and "" says that there is no id or no time.
        preset: "fleet" or "paper".
        prefix: Goes before the names of the new columns.
        time_format: How to read times that are text or numbers, where that is ambiguous.
        since, until: Return only the rows in this range, after learning from earlier ones.
        history: How far before `since` to learn from, such as "14d" or "all".
        threads: By default every usable CPU, or one in each task of Spark's.
        options: An `Options`, in place of the preset.
        **changes: Options that adjust the preset or `options`, such as `threshold=6`.

    Returns:
        A frame of the kind given. A LazyFrame is collected first: use `score_file` for data that
        does not fit in memory.

    Example:
        >>> import polars as pl, rpe_fast
        >>> load = [90.0 if row == 300 else 30 + row % 7 / 10 for row in range(400)]
        >>> scored = rpe_fast.score(pl.DataFrame({"value": load}))
        >>> scored["is_anomaly"].arg_true().to_list()
        [300]
    """
    _, chosen = choose_options(preset, options, changes)
    asked = Asked(since, until, history)
    call = _Call((id, time, value), prefix, time_format, chosen, asked, threads)
    return cast(Frame, _extended(frame, call))


@dataclass(frozen=True)
class _Call:
    """The arguments of `score`. `names` are those of the id, time and value columns."""

    names: tuple[Any, ...]
    prefix: str
    time_format: str | None
    options: Options
    asked: Asked
    threads: int | None

    def columns(self, table: pl.DataFrame) -> Columns:
        id, time, value = self.names
        names = result_names(self.options)
        return find_columns(
            table.lazy(), id, time, value, self.prefix, self.time_format, results=names
        )

    def results(self, table: pl.DataFrame) -> tuple[pl.Series | None, pl.DataFrame]:
        """Which rows are asked for (None for all), and their results."""
        columns = self.columns(table)
        if not self.asked:
            return None, self._scored(table, columns)
        period = Period.of(self.asked, table.lazy(), columns, self.options)
        scale = TimeScale.of(columns, table.lazy())
        read = table.filter(scale.within(period.read_from, period.last))
        results = self._scored(read, columns).filter(period.holds(read, columns))
        return period.holds(table, columns), results

    def _scored(self, table: pl.DataFrame, columns: Columns) -> pl.DataFrame:
        whole = table.lazy()
        return score_batch(table, columns, self.options, threads=self.threads, whole=whole).results


def _extended(frame: Any, call: _Call) -> Any:
    if isinstance(frame, pl.LazyFrame):
        return _extended(frame.collect(), call).lazy()
    if isinstance(frame, pl.DataFrame):
        wanted, results = call.results(frame)
        return (frame if wanted is None else frame.filter(wanted)).hstack(results)
    if comes_from(frame, "pandas", "DataFrame"):
        table, names = pandas_view(frame, call.names)
        wanted, results = replace(call, names=names).results(table)
        return with_pandas_columns(frame if wanted is None else frame[wanted.to_numpy()], results)
    if comes_from(frame, "pyarrow", "Table", "RecordBatch"):
        wanted, results = call.results(arrow_view(frame))
        rows = frame if wanted is None else frame.filter(wanted.to_arrow())
        return with_arrow_columns(rows, results)
    if any(comes_from(frame, module, "DataFrame") for module in _SPARK_MODULES):
        return _on_spark(frame, call)
    raise InputError(
        "score takes a Polars DataFrame or LazyFrame, a pandas or PySpark DataFrame or a PyArrow "
        f"Table, not {type(frame).__name__}: use score_file for a path and residuals for an array"
    )


def _on_spark(frame: Any, call: _Call) -> Any:
    """Only the schema is at hand, so it alone decides the columns, and no step is measured."""
    from rpe_fast.engines import spark

    if frame.isStreaming:
        raise InputError(
            "score takes a batch DataFrame, not a streaming one: score the stream's table with "
            "since and until"
        )
    columns = call.columns(spark.empty_view(frame))
    if columns.time is None and call.names[1] is None:
        raise InputError(
            "found no time column by name or type, and Spark keeps no row order: name one with "
            "time=, or pass time='' to take the rows as they come"
        )
    asked = call.asked
    if asked.since is not None and asked.history is None:
        asked = replace(asked, history="all")
    names = (columns.ids or "", columns.time or "", columns.values)
    call = replace(call, names=names, asked=asked, threads=call.threads or 1)
    return spark.score(frame, columns, call.options, asked, call.results)
