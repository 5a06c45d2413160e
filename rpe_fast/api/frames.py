"""Scoring a frame in memory: Polars, pandas or PyArrow in, and the same kind out."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import polars as pl

from rpe_fast.batch.scoring import result_names, score_batch
from rpe_fast.columns import Names, find_columns
from rpe_fast.errors import InputError
from rpe_fast.io.frames import comes_from
from rpe_fast.io.interop import arrow_view, pandas_view, with_arrow_columns, with_pandas_columns
from rpe_fast.options import Options, choose_options

Frame = TypeVar("Frame")


def score(
    frame: Frame,
    id: Names = None,
    time: str | None = None,
    value: Names = None,
    preset: str = "fleet",
    *,
    prefix: str = "",
    time_format: str | None = None,
    threads: int | None = None,
    options: Options | None = None,
    **changes: Any,
) -> Frame:
    """Return `frame` with `residual`, `expected`, `score`, `is_anomaly` and `status` added.

    `frame` is a Polars DataFrame or LazyFrame, a pandas DataFrame or a PyArrow Table, and is not
    changed. `id` and `value` take a column name or several; columns that are not named are found,
    and "" says that there is no id or no time. `changes` adjust the preset or `options`.
    """
    _, settings = choose_options(preset, options, changes)

    def results(table: pl.DataFrame, id: Names, time: str | None, value: Names) -> pl.DataFrame:
        columns = find_columns(
            table.lazy(), id, time, value, prefix, time_format, results=result_names(settings)
        )
        return score_batch(table, columns, settings, threads=threads, whole=table.lazy()).results

    return cast(Frame, _extended(frame, (id, time, value), results))


def _extended(frame: Any, names: tuple[Any, ...], results: Callable[..., pl.DataFrame]) -> Any:
    if isinstance(frame, pl.LazyFrame):
        return _extended(frame.collect(), names, results).lazy()
    if isinstance(frame, pl.DataFrame):
        return frame.hstack(results(frame, *names))
    if comes_from(frame, "pandas", "DataFrame"):
        table, names = pandas_view(frame, names)
        return with_pandas_columns(frame, results(table, *names))
    if comes_from(frame, "pyarrow", "Table", "RecordBatch"):
        return with_arrow_columns(frame, results(arrow_view(frame), *names))
    raise InputError(
        "score takes a Polars DataFrame or LazyFrame, a pandas DataFrame or a PyArrow Table, not "
        f"{type(frame).__name__}: use score_file for a path and residuals for an array"
    )
