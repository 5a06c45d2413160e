"""Ids that are spelled in several ways but name one series.

A map's labels may come in any order, and text that was pasted from a page may hold invisible
characters. Series are compared by one canonical spelling, and their rows keep their own.
"""

from typing import Any

import polars as pl

from rpe_fast.columns.names import LABELS, is_like
from rpe_fast.columns.roles import fresh_categorical, named

_SPACES = "\u00a0\u2007\u202f"
_ZERO_WIDTH = "\u200b\u2060\ufeff"
_INVISIBLE = f"[{_SPACES}{_ZERO_WIDTH}]"
# Older versions of Polars read a map as a list of its entries.
_MAP: Any = getattr(pl, "Map", ())


def is_map(dtype: pl.DataType) -> bool:
    """Whether a column holds a map, or pairs of a key and a value as a list."""
    if not isinstance(dtype, pl.List):
        return isinstance(dtype, _MAP)
    inner = dtype.inner
    if isinstance(inner, pl.Struct):
        names = [field.name.lower() for field in inner.fields]
        return len(names) == 2 and names[0] in ("key", "name", "tag") and names[1] == "value"
    return inner == pl.List(pl.String)  # What pandas makes of a map.


def holds_labels(dtype: pl.DataType) -> bool:
    """Whether a column is a map, a struct or a list of tags that may name series."""
    if isinstance(dtype, pl.Struct):
        kinds = [field.dtype for field in dtype.fields]
        return not all(kind.is_float() or kind.is_temporal() for kind in kinds)
    return is_map(dtype) or dtype == pl.List(pl.String)


def is_label_set(name: str, dtype: pl.DataType) -> bool:
    """Whether a column's name and type say that it names series. A list's tags may be remarks."""
    return holds_labels(dtype) and dtype != pl.List(pl.String) and is_like(name, LABELS)


def canonical_expr(ids: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Ids of the type `dtype` in their canonical spelling, and in that type."""
    if dtype == pl.String:
        ids = ids.str.replace_all(f"^{_INVISIBLE}+|{_INVISIBLE}+$|[{_ZERO_WIDTH}]", "")
        return ids.str.replace_all(_INVISIBLE, " ")
    if isinstance(dtype, _MAP):
        return ids.map.entries().list.sort().cast(dtype)
    if is_map(dtype):
        return ids.list.sort()
    if isinstance(dtype, pl.Struct) and any(is_map(field.dtype) for field in dtype.fields):  # type: ignore[arg-type]
        maps = [field for field in dtype.fields if is_map(field.dtype)]  # type: ignore[arg-type]
        return ids.struct.with_fields(canonical_expr(pl.field(f.name), f.dtype) for f in maps)  # type: ignore[arg-type]
    return ids


def may_vary(ids: pl.Series) -> bool:
    """Whether any of these ids may differ from its canonical spelling. Cheap for categories."""
    dtype = ids.dtype
    if isinstance(dtype, pl.Categorical):
        return may_vary(categories_of(ids))
    if isinstance(dtype, pl.Enum):
        return may_vary(dtype.categories)
    if dtype == pl.String:
        return ids.alias("").str.contains(_INVISIBLE).any()
    return isinstance(dtype, pl.Struct) or is_map(dtype)


def categories_of(ids: pl.Series) -> pl.Series:
    """The text of each code of a categorical column, up to the highest that it holds."""
    codes = ids.alias("").to_physical()
    highest = codes.max()
    count = highest + 1 if isinstance(highest, int) else 0
    # `Categories.to_series` would make a Python string of each.
    return pl.int_range(count, eager=True).cast(codes.dtype).cat.to(ids.dtype).cast(pl.String)


def canonical(ids: pl.Series) -> pl.Series:
    """Ids in their canonical spelling. Categories that need respelling become text."""
    if not may_vary(ids):
        return ids
    column = ids if ids.dtype.is_nested() else ids.cast(pl.String)
    # Respelling is slow, so it is done once for each distinct id.
    first = first_rows(column)
    distinct = first.unique().sort()
    spelled = (
        column.gather(distinct).to_frame("id").select(canonical_expr(pl.col("id"), column.dtype))
    )
    return spelled.to_series().gather(distinct.search_sorted(first)).alias(ids.name)


def series_key(frame: pl.LazyFrame, name: str) -> pl.Expr:
    """An id column in its canonical spelling. Text is first scanned for any that needs it."""
    dtype = frame.collect_schema()[name]
    ids = named(name)
    if dtype == pl.String:
        distinct = frame.select(ids.cast(fresh_categorical()).unique()).collect(engine="streaming")
        return canonical_expr(ids, dtype) if may_vary(distinct.to_series()) else ids
    if dtype.is_nested():
        return ids.map_batches(canonical, dtype, is_elementwise=True)
    return ids


def first_rows(column: pl.Series) -> pl.Series:
    """For each row, the first row with the same content."""
    first_row = pl.col("row").first().over("id")
    return column.to_frame("id").with_row_index("row").select(first_row).to_series()


def label_pairs(one: Any) -> list[tuple[Any, Any]] | None:
    """The names and values in a map or a struct; None for any other id."""
    if isinstance(one, list) and one and all(_is_entry(entry) for entry in one):
        entries = (entry.values() if isinstance(entry, dict) else entry for entry in one)
        return [(key, value) for key, value in entries]
    return list(one.items()) if isinstance(one, dict) else None


def label_text(one: Any) -> str:
    """An id as text, with labels written as Prometheus does: `{host="a", disk="sda"}`."""
    pairs = label_pairs(one)
    if pairs is None:
        return str(one)
    shown = (f"{key}={_quoted(value)}" for key, value in pairs if value is not None)
    return "{" + ", ".join(shown) + "}"


def _is_entry(entry: Any) -> bool:
    if isinstance(entry, dict):
        return len(entry) == 2 and str(list(entry)[1]).lower() == "value"
    return isinstance(entry, list) and len(entry) == 2


def _quoted(value: Any) -> str:
    if isinstance(value, dict | list):
        return label_text(value)
    return '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"'
