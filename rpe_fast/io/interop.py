"""pandas and PyArrow frames: a Polars view to score, and the results put on the original.

The caller's columns are never converted back, so they keep their types, whatever those are.
"""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import polars as pl

from rpe_fast.columns import check_width, frame_of, listed
from rpe_fast.columns.roles import MAX_DEPTH, too_deep
from rpe_fast.errors import InputError


def arrow_view(table: Any) -> pl.DataFrame:
    """A PyArrow table as a Polars frame."""
    _check_names(table.column_names)
    pairs = zip(table.column_names, table.columns, strict=True)
    return frame_of([from_arrow(name, column) for name, column in pairs])


def type_for_polars(kind: Any) -> Any:
    """An Arrow type, or the nearest that Polars has and that loses no value."""
    import pyarrow as pa

    if pa.types.is_decimal256(kind):
        return pa.decimal128(kind.precision, kind.scale) if kind.precision <= 38 else pa.string()
    if pa.types.is_timestamp(kind) and not re.fullmatch(r"([A-Za-z][\w/+-]*)?", kind.tz or ""):
        return pa.timestamp(kind.unit, "UTC")  # An offset such as +05:30.
    return kind


def check_arrow_depth(name: str, kind: Any) -> None:
    """Refuse an Arrow type that is nested too deep, before Polars runs out of stack on it."""
    level = [kind]
    for _ in range(MAX_DEPTH + 1):
        if not (level := [own.field(at).type for own in level for at in range(own.num_fields)]):
            return
    raise too_deep(f"column {listed([name])}")


def from_arrow(name: str, column: Any) -> pl.Series:
    """An Arrow column; a stand-in that cannot be scored, where Polars lacks its type."""
    import pyarrow as pa

    check_arrow_depth(name, column.type)
    if isinstance(column.type, pa.BaseExtensionType):
        column = column.cast(column.type.storage_type)
    if pa.types.is_run_end_encoded(column.type):
        import pyarrow.compute as pc

        column = pc.run_end_decode(column)
    try:
        return pl.Series(name, column.cast(type_for_polars(column.type)))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return pl.Series(name, [None] * len(column), dtype=pl.Object)


def with_arrow_columns(table: Any, results: pl.DataFrame) -> Any:
    """`table` and then `results`."""
    import pyarrow as pa

    for column in results:
        array = column.to_arrow(compat_level=pl.CompatLevel.oldest())
        if column.dtype == pl.Enum:
            # pandas cannot take unsigned indices.
            array = array.cast(pa.dictionary(pa.int8(), pa.string()))
        table = table.append_column(column.name, array)
    return table


def pandas_view(frame: Any, names: tuple[Any, ...]) -> tuple[pl.DataFrame, tuple[Any, ...]]:
    """A pandas frame as a Polars one, with the levels of its index that are named or are times.

    Labels become text, and so do the `names` (id, time and value) that refer to them.
    """
    labels = [str(label) for label in frame.columns]
    _check_names(labels)
    columns = [_from_pandas(label, frame.iloc[:, i]) for i, label in enumerate(labels)]
    for position, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(position)
        label = (
            ("index" if frame.index.nlevels == 1 else f"level_{position}")
            if name is None
            else str(name)
        )
        is_time = level.dtype.kind in "Mm" or level.inferred_type in ("period", "date", "datetime")
        if label not in labels and (name is not None or is_time or frame.index.nlevels > 1):
            labels.append(label)
            columns.append(_from_pandas(label, level.to_series()))

    def as_text(name: Any) -> Any:
        if name is None or str(name) in labels or isinstance(name, str):
            return name if name is None else str(name)
        return [str(each) for each in name] if isinstance(name, Iterable) else str(name)

    return pl.DataFrame(columns), tuple(map(as_text, names))


def _from_pandas(name: str, column: Any) -> pl.Series:
    import pandas as pd
    import pyarrow as pa

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    elif isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    elif column.dtype.kind in "iuf" and not getattr(column.dtype, "isnative", True):
        column = column.astype(column.dtype.newbyteorder())
    try:
        array = pa.array(column, from_pandas=True)
        if column.dtype == "category" and column.cat.categories.inferred_type != "string":
            array = array.dictionary_decode()
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        # Mixed objects, such as numbers with the odd word, are read as their text.
        text = column.astype(object).map(_as_text).where(column.notna().to_numpy(), None)
        array = pa.array(text, pa.large_string(), from_pandas=True)
    return from_arrow(name, array)


def _as_text(cell: object) -> str:
    return str(cell).encode(errors="backslashreplace").decode()


def with_pandas_columns(frame: Any, results: pl.DataFrame) -> Any:
    """`frame`, with its index, and then `results`; NaN stands for null."""
    import pandas as pd

    def converted(column: pl.Series) -> Any:
        if isinstance(column.dtype, pl.Enum):
            names = column.dtype.categories.to_list()
            return pd.Categorical.from_codes(column.to_physical().to_numpy(), names)
        return column.to_numpy(writable=True)

    added = pd.DataFrame({column.name: converted(column) for column in results}, copy=False)
    if frame.columns.nlevels > 1:
        padding = ("",) * (frame.columns.nlevels - 1)
        added.columns = pd.MultiIndex.from_tuples([(name, *padding) for name in added])
    joined = pd.concat([frame.reset_index(drop=True), added], axis=1)
    joined.index, joined.attrs = frame.index, dict(frame.attrs)
    joined.columns.names = frame.columns.names
    return joined


def _check_names(names: list[str]) -> None:
    check_width(len(names))
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"more than one column is named {listed(twice)}: rename or drop the others"
        )
