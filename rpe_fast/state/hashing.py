"""Hashes of rows that are the same under any version of any library, and so can be stored."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast.columns.labels import canonical, categories_of
from rpe_fast.kernels.arrays import Floats, Ints

Hashes = NDArray[np.uint64]
_ODD = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


def series_keys(frame: pl.DataFrame, ids: Sequence[str]) -> Hashes:
    """A hash of each row's ids. An id hashes as its text, whatever its type."""
    keys = np.zeros(frame.height, np.uint64)
    for at, name in enumerate(ids):
        hashes = _id_hashes(frame[name].alias("id"))
        keys = _mixed(keys * _ODD, hashes) if at else hashes
    return keys


def with_times(keys: Hashes, times: Ints) -> Hashes:
    """The hashes of rows with their times."""
    return _mixed(keys, times.view(np.uint64))


def with_values(keys: Hashes, values: Floats) -> Hashes:
    """The hashes of rows with their values. All missing values are alike."""
    return _mixed(keys, np.where(np.isfinite(values), values + 0.0, np.inf).view(np.uint64))


def _mixed(hashes: Hashes, words: Hashes | np.uint64) -> Hashes:
    mixed: Hashes = hashes + words
    for _ in range(2):
        mixed ^= mixed >> _HALF
        mixed *= _ODD
    return mixed


def _id_hashes(ids: pl.Series) -> Hashes:
    """Each distinct id is hashed once. Polars' own hash serves only to find those."""
    if isinstance(ids.dtype, pl.Categorical) and not ids.has_nulls():
        distinct = categories_of(ids)
        if len(distinct) <= len(ids):
            return _text_hashes(distinct).take(ids.to_physical().to_numpy())
    codes = ids.hash()
    first = codes.arg_unique()
    hashes = _text_hashes(ids.gather(first))
    return codes.replace_strict(codes.gather(first), hashes, return_dtype=pl.UInt64).to_numpy()


def _text_hashes(ids: pl.Series) -> Hashes:
    texts = _texts(canonical(ids))
    sums = np.fromiter(map(zlib.crc32, texts), np.uint64, len(texts))
    return _mixed(sums, _ODD)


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
