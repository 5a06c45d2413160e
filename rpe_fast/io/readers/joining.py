"""Several files as one frame, though their columns and types may differ."""

import itertools
import logging
from pathlib import Path

import polars as pl

from rpe_fast.columns import listed, named
from rpe_fast.columns.values import is_text
from rpe_fast.errors import InputError
from rpe_fast.io.readers import parquet
from rpe_fast.io.readers.interface import Part
from rpe_fast.support.terminal import plain

_PATH = "rpe-fast path"
# Polars takes quadratic time over many scans, and a scan looks each file up among its own.
_SCAN_FILES = 256
_FINEST_FIRST = ("ns", "us", "ms", None)
_log = logging.getLogger("rpe_fast")


def scan_parts(parts: list[Part], partitions: pl.DataFrame) -> pl.LazyFrame:
    """One scan for each run of files with the same schema. `partitions` has a row for each part."""
    frames = []
    names = []
    start = 0
    for schema, alike in itertools.groupby(parts, lambda part: part.schema):
        run = list(alike)
        added = [column for column in partitions if column.name not in schema]
        size = _SCAN_FILES if added else len(run)
        for at in range(0, len(run), size):
            paths = [part.path for part in run[at : at + size]]
            values = [column.slice(start + at, len(paths)) for column in added]
            frames.append(_with_partitions(paths, values) if added else parquet.scan(paths))
            names.append(str(run[at].origin))
        start += len(run)
    return joined(frames, names)


def _with_partitions(paths: list[Path], values: list[pl.Series]) -> pl.LazyFrame:
    spelled = [path.absolute().as_posix() for path in paths]
    columns = (
        pl.col(_PATH).replace_strict(spelled, own, return_dtype=own.dtype).alias(own.name)
        for own in values
    )
    return parquet.scan(paths, _PATH).with_columns(columns).drop(_PATH)


def joined(frames: list[pl.LazyFrame], names: list[str]) -> pl.LazyFrame:
    """Frames one after another. Columns may come and go, and types may widen, as tables evolve."""
    schemas = [frame.collect_schema() for frame in frames]
    if all(schema == schemas[0] for schema in schemas):
        return pl.concat(frames)
    frames = list(frames)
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
    for column in first:
        having = [at for at, schema in enumerate(schemas) if schema.get(column, pl.Null) != pl.Null]
        if len({schemas[at][column] for at in having}) > 1:
            dtype = _common_type(
                column, [frames[at] for at in having], [names[at] for at in having]
            )
            for at in having:
                frames[at] = frames[at].with_columns(named(column).cast(dtype))
    return pl.concat(frames, how="diagonal_relaxed")


def _common_type(column: str, frames: list[pl.LazyFrame], names: list[str]) -> pl.DataType:
    """A type that holds every value of a column whose type differs between frames."""
    own = [frame.select(named(column).alias("cell")) for frame in frames]
    dtypes = [frame.collect_schema()["cell"] for frame in own]
    usual = pl.concat((pl.LazyFrame(schema={"cell": t}) for t in dtypes), how="vertical_relaxed")
    choices = list(dict.fromkeys([usual.collect_schema()["cell"], *dtypes]))
    if is_text(choices[0]):
        return pl.String()
    if choices[0].is_temporal():
        choices.sort(key=lambda dtype: _FINEST_FIRST.index(getattr(dtype, "time_unit", None)))

    def survives(frame: pl.LazyFrame, dtype: pl.DataType, choice: pl.DataType) -> bool:
        if dtype == choice:
            return True
        back = pl.col("cell").cast(choice, strict=False).cast(dtype, strict=False)
        same = back.eq_missing(pl.col("cell")).all()
        return bool(frame.select(same).collect(engine="streaming").item())

    for choice in choices:
        if all(survives(frame, dtype, choice) for frame, dtype in zip(own, dtypes, strict=True)):
            return choice
    other = next(at for at, dtype in enumerate(dtypes) if dtype != dtypes[0])
    raise InputError(
        f"column {column!r} is {dtypes[0]} in {names[0]} but {dtypes[other]} in {names[other]}, "
        "and neither type holds all its values: write them with one type, or score them separately"
    )


def _family(dtype: pl.DataType) -> object:
    """Types of one family can share a column without changing what any value means."""
    if dtype in (pl.Date, pl.Datetime):
        return "time", getattr(dtype, "time_zone", None)
    if dtype == pl.Duration:
        return "duration"
    return "number" if dtype.is_numeric() else "text" if is_text(dtype) else dtype
