"""Ids in the types that they are saved, compared and hashed in, whatever file they came from."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast.columns.labels import canonical


def key_type(dtype: pl.DataType) -> pl.DataType:
    """The widest type of its kind, so that an id may be Int32 today and Int64 tomorrow."""
    if isinstance(dtype, pl.Categorical | pl.Enum | pl.Null | pl.Int128 | pl.UInt128):
        return pl.String()
    if dtype.is_integer() and dtype != pl.UInt64:
        return pl.Int64()
    return pl.Float64() if dtype.is_float() else dtype


def as_keys(frame: pl.DataFrame, ids: Sequence[str]) -> pl.DataFrame:
    """`frame` with its ids in their key types and canonical spelling."""
    return frame.with_columns(_key(frame[name]) for name in ids)


def _key(ids: pl.Series) -> pl.Series:
    return canonical(ids).cast(key_type(ids.dtype))


def _numbered(frame: pl.DataFrame, ids: Sequence[str]) -> pl.DataFrame:
    return pl.DataFrame({f"id{i}": _key(frame[name]) for i, name in enumerate(ids)})


def hash_ids(frame: pl.DataFrame, ids: Sequence[str], seed: int = 0) -> NDArray[np.uint64]:
    """A number for each row's series, the same in every process with this version of Polars."""
    if not ids:
        return np.zeros(frame.height, np.uint64)
    keys = _numbered(frame, ids)
    return (keys.hash_rows(seed) if len(ids) > 1 else keys.to_series().hash(seed)).to_numpy()


def among(state: pl.DataFrame, other: pl.DataFrame, ids: Sequence[str]) -> pl.Series:
    """Which rows of a state are of a series that another state has too."""
    left, right = (_numbered(frame, [*ids, "_metric"]) for frame in (state, other))
    joined = left.join(
        right.with_columns(found=True),
        left.columns,
        how="left",
        nulls_equal=True,
        maintain_order="left",
    )
    return joined["found"].is_not_null()
