"""Several files as one frame, though their columns and types may differ."""

import itertools
import logging
from pathlib import Path
from typing import NamedTuple

import polars as pl

from rpe_fast.columns import listed
from rpe_fast.columns.values import is_text
from rpe_fast.errors import InputError
from rpe_fast.sources import parquet
from rpe_fast.terminal import plain

_log = logging.getLogger("rpe_fast")


class Part(NamedTuple):
    """A Parquet file that Polars can scan, in place of an input file or some of one."""

    path: Path
    schema: pl.Schema
    origin: Path


def scan_parts(parts: list[Part], partitions: pl.DataFrame) -> pl.LazyFrame:
    """One scan for each run of files with the same schema and partition values.

    `partitions` has a row for each part.
    """
    rows = partitions.rows() if partitions.width else [()] * len(parts)
    frames, names = [], []
    for (schema, row), run in itertools.groupby(
        zip(parts, rows, strict=True), lambda pair: (pair[0].schema, pair[1])
    ):
        members = [part for part, _ in run]
        constants = [
            pl.lit(value, dtype).alias(key)
            for (key, dtype), value in zip(partitions.schema.items(), row, strict=True)
            if key not in schema
        ]
        frames.append(parquet.scan([part.path for part in members]).with_columns(constants))
        names.append(str(members[0].origin))
    return joined(frames, names)


def joined(frames: list[pl.LazyFrame], names: list[str]) -> pl.LazyFrame:
    """Frames one after another. Columns may come and go, and types may widen, as tables evolve."""
    schemas = [frame.collect_schema() for frame in frames]
    if all(schema == schemas[0] for schema in schemas):
        return pl.concat(frames)
    first: dict[str, tuple[pl.DataType, str]] = {}
    for schema, name in zip(schemas, names, strict=True):
        for column, dtype in schema.items():
            if column not in first or first[column][0] == pl.Null:
                first[column] = dtype, name
            elif dtype != pl.Null and _family(dtype) != _family(first[column][0]):
                raise InputError(
                    f"column {column!r} is {first[column][0]} in {first[column][1]} but {dtype} "
                    f"in {name}: write them with one type, or score them separately"
                )
    for schema, name in zip(schemas, names, strict=True):
        if lacking := [column for column in first if column not in schema]:
            _log.warning(plain(f"{name} has no {listed(lacking)}: its rows are null there"))
            break
    return pl.concat(frames, how="diagonal_relaxed")


def _family(dtype: pl.DataType) -> object:
    """Types of one family can share a column without changing what any value means."""
    if dtype in (pl.Date, pl.Datetime):
        return "time", getattr(dtype, "time_zone", None)
    if dtype == pl.Duration:
        return "duration"
    return "number" if dtype.is_numeric() else "text" if is_text(dtype) else dtype
