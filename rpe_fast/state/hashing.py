"""Hashes of rows that are the same under any version of any library, and so can be stored."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast.columns.labels import canonical
from rpe_fast.kernels.arrays import Floats, Ints

Hashes = NDArray[np.uint64]
_ODD = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


def row_keys(frame: pl.DataFrame, ids: Sequence[str], times: Ints) -> Hashes:
    """A hash of each row's ids and time. An id hashes as its text, whatever its type."""
    keys = _mixed(np.zeros(frame.height, np.uint64), times.view(np.uint64))
    for name in ids:
        keys = _mixed(keys, _id_hashes(frame[name].alias("id")))
    return keys


def with_values(keys: Hashes, values: Floats) -> Hashes:
    """The hashes of rows with their values. All missing values are alike."""
    return _mixed(keys, np.where(np.isfinite(values), values + 0.0, np.inf).view(np.uint64))


def _mixed(hashes: Hashes, words: Hashes) -> Hashes:
    mixed: Hashes = hashes + words
    for _ in range(2):
        mixed ^= mixed >> _HALF
        mixed *= _ODD
    return mixed


def _id_hashes(ids: pl.Series) -> Hashes:
    if isinstance(ids.dtype, pl.Categorical | pl.Enum) and not ids.has_nulls():
        codes = ids.to_physical()
    else:
        # Polars' own hash only finds the distinct ids here.
        codes = ids.hash()
    first = codes.arg_unique()
    texts = _texts(canonical(ids.gather(first)))
    hashes = np.fromiter(map(zlib.crc32, texts), np.uint64, len(texts))
    if codes.dtype == pl.UInt64:
        return codes.replace_strict(codes.gather(first), hashes, return_dtype=pl.UInt64).to_numpy()
    numbers = codes.to_numpy()
    table = np.zeros(int(numbers.max(initial=0)) + 1, np.uint64)
    table[numbers[first.to_numpy()]] = hashes
    return table.take(numbers)


def _texts(ids: pl.Series) -> list[bytes]:
    if ids.dtype.is_float() or ids.dtype.is_nested() or ids.dtype == pl.Binary:
        return [repr(_plain(one)).encode() for one in ids.to_list()]
    plain = ids.to_physical() if ids.dtype.is_temporal() else ids
    return plain.cast(pl.String).fill_null("\0").cast(pl.Binary).to_list()


def _plain(value: Any) -> Any:
    """A nested value with its maps and structs as sorted pairs."""
    if isinstance(value, dict):
        return sorted((repr(key), repr(_plain(own))) for key, own in value.items())
    return [_plain(own) for own in value] if isinstance(value, list) else value
