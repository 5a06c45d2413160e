"""The kinds of frame that callers pass, told apart without importing pandas or PyArrow."""

import sys
from typing import Any

import polars as pl

from rpe_fast.errors import InputError
from rpe_fast.io.interop import arrow_view, pandas_view


def as_lazy(frame: Any, names: tuple[Any, ...]) -> tuple[pl.LazyFrame, tuple[Any, ...]]:
    """A frame of any kind as a lazy one, with some column `names` as that spells them."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy(), names
    if comes_from(frame, "pandas", "DataFrame"):
        table, names = pandas_view(frame, names)
        return table.lazy(), names
    if comes_from(frame, "pyarrow", "Table", "RecordBatch"):
        return arrow_view(frame).lazy(), names
    raise InputError(
        f"pass a Polars, pandas or PyArrow frame, or the path of a file, not {type(frame).__name__}"
    )


def in_kind(table: pl.DataFrame, source: Any) -> Any:
    """`table` for pandas or PyArrow, where `source` came from there."""
    if comes_from(source, "pandas", "DataFrame"):
        return table.to_pandas()
    return table.to_arrow() if comes_from(source, "pyarrow", "Table", "RecordBatch") else table


def comes_from(frame: Any, module: str, *kinds: str) -> bool:
    library = sys.modules.get(module)
    return any(library and isinstance(frame, getattr(library, kind)) for kind in kinds)
