"""The names by which people see and pick series: their ids as text, as in `eu / web-1 / cpu`."""

import re
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

import polars as pl

from rpe_fast.columns.labels import label_text

SEPARATOR = " / "


def id_text(one: Any) -> str:
    """One id as text."""
    if isinstance(one, bytes):
        return one.decode(errors="backslashreplace")
    if isinstance(one, str | list | dict | timedelta):
        return label_text(one)
    return "null" if one is None else str(pl.Series([one]).cast(pl.String)[0])


def as_text(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """A column of any type as text, spelled as by `id_text`."""
    if dtype.is_nested() or dtype in (pl.Binary, pl.Duration):
        return column.map_batches(
            lambda ids: pl.Series([id_text(one) for one in ids.to_list()], dtype=pl.String),
            pl.String,
        )
    return column.cast(pl.String)


def name_of(ids: Iterable[Any]) -> str:
    """The name of the series with these ids."""
    return SEPARATOR.join(map(id_text, ids))


def name_matches(parts: Sequence[pl.Expr], pattern: str) -> pl.Expr:
    """Whether a pattern with `*` and `?` matches a whole name, or any one of its `parts`.

    The name also matches as a run's summary spells it: with plain slashes, and no null ids.
    """
    regex = ".*".join(
        ".".join(pl.escape_regex(piece) for piece in part.split("?"))
        for part in re.split(r"\*+", pattern)
    )
    texts = [pl.concat_str(parts, separator=SEPARATOR), *parts]
    present = (part.replace("null", None) for part in parts)
    as_summarised = pl.concat_str(present, separator="/", ignore_nulls=True) == pattern
    return pl.any_horizontal(as_summarised, *(t.str.contains(f"(?s)^{regex}$") for t in texts))
