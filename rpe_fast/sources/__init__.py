"""Files, globs, folders and URLs, opened as one lazy frame."""

import errno
import functools
import itertools
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self
from urllib.parse import unquote, urlsplit

import polars as pl

from rpe_fast.columns import listed
from rpe_fast.columns.values import is_text
from rpe_fast.errors import InputError
from rpe_fast.sources import parquet
from rpe_fast.sources.paths import CSV_NAME, PARQUET_NAME, File, find_files, partition_columns
from rpe_fast.terminal import plain

Sources = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_URL = re.compile(r"[a-z][a-z0-9+]+://", re.I)
_INPUT_FAULTS = (errno.EACCES, errno.ENOENT, errno.ELOOP, errno.ENAMETOOLONG, errno.ENOTDIR)
_log = logging.getLogger("rpe_fast")


class _Part(NamedTuple):
    """A Parquet file that Polars can scan, in place of an input file."""

    path: Path
    schema: pl.Schema
    origin: Path


class Source:
    """An opened input. Use it in a `with` block, which names the file behind a failed read."""

    frame: pl.LazyFrame
    """Plain scans of Parquet files, the input's own or temporary ones, which live until `close`."""
    paths: list[Path]
    """The local input files, in the order of the frame's rows."""
    format: str

    def __init__(self, scratch: Path | None) -> None:
        self.paths, self.format = [], "parquet"
        self._scratch = scratch
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._numbers = itertools.count()
        self._scans: list[tuple[str, Callable[[], pl.LazyFrame]]] = []

    def close(self) -> None:
        """Remove any temporary files."""
        if self._folder is not None:
            self._folder.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if isinstance(error, parquet.READ_ERRORS):
                self._blame()
        finally:
            self.close()

    def _blame(self) -> None:
        """Raise for the first file that fails on its own. If none does, the fault is elsewhere."""
        for name, scan in self._scans:
            try:
                scan().select(pl.all().hash().max()).collect(engine="streaming")
            except parquet.READ_ERRORS as error:
                raise parquet.unreadable(name, error) from None

    def _temporary(self) -> Path:
        if self._folder is None:
            self._folder = tempfile.TemporaryDirectory(prefix=".rpe-fast-", dir=self._scratch)
        return Path(self._folder.name) / str(next(self._numbers))

    def _open_urls(self, urls: list[str]) -> None:
        from rpe_fast.sources.urls import scan_url, without_secrets

        frames = [scan_url(url) for url in urls]
        names = [without_secrets(url) for url in urls]
        self._scans = [(name, frame.clone) for name, frame in zip(names, frames, strict=True)]
        self.frame = _joined(frames, names)

    def _open_files(
        self, files: list[File], rewrite: Callable[[Path], bool] | None, csv: dict[str, Any]
    ) -> None:
        self.paths = [file.path for file in files]
        local = [self._seekable(path) for path in self.paths]
        formats = [_format(*pair) for pair in zip(self.paths, local, strict=True)]
        self.format = formats[0]
        tables = {
            p: copy
            for p, copy, kind in zip(self.paths, local, formats, strict=True)
            if kind == "csv"
        }
        converted = {}
        if tables:
            from rpe_fast.sources.csv import convert

            converted = convert(tables, self._temporary, **csv)
        parts: list[_Part] = []
        for path, copy in zip(self.paths, local, strict=True):
            forced = rewrite is not None and path not in converted and rewrite(copy)
            found = parquet.readable(
                converted.get(path, copy), self._temporary, forced, probe=len(parts) < 8
            )
            parts.append(_Part(*found, path))
        self._scans = [(str(p.origin), functools.partial(parquet.scan, [p.path])) for p in parts]
        self.frame = _scan_parts(parts, partition_columns(files))

    def _seekable(self, path: Path) -> Path:
        """`path`, or a copy where it is a pipe or has a name that Polars cannot take."""
        is_text = str(path.absolute()).encode(errors="replace").decode() == str(path.absolute())
        if path.is_file() and is_text:
            return path
        if not (path.is_file() or path.is_fifo()):
            raise InputError(f"{path} is not a file, a folder or a pipe")
        with path.open("rb") as stream, (copy := self._temporary()).open("wb") as out:
            shutil.copyfileobj(stream, out)
        return copy


def open_source(
    sources: Sources,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    scratch: Path | None = None,
    needs_pyarrow: Callable[[Path], bool] | None = None,
) -> Source:
    """Open Parquet or CSV files as one data set.

    The first four keywords settle what a CSV file leaves ambiguous. Temporary files go in
    `scratch`. A Parquet file that `needs_pyarrow` is first rewritten in small row groups.
    """
    names = _names(sources)
    source = Source(scratch)
    try:
        urls = [name for name in names if _URL.match(name)]
        if urls and len(urls) < len(names):
            raise InputError("cannot read URLs and local files together: score them one at a time")
        if urls:
            source._open_urls(urls)
        else:
            csv = {"separator": separator, "decimal": decimal, "encoding": encoding}
            source._open_files(find_files(names), needs_pyarrow, csv | {"time_format": time_format})
    except BaseException as error:
        source.close()
        if isinstance(error, OSError) and error.filename and error.errno in _INPUT_FAULTS:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        raise
    return source


def _names(sources: Sources) -> list[str]:
    several = isinstance(sources, list | tuple | set | Iterator)
    items = list(sources) if several else [sources]  # type: ignore[arg-type]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(
            f"the source must be a path, a glob, a URL or a list of them, not "
            f"{type(sources).__name__ if items else 'an empty list'}: use score for a frame"
        )
    names = [os.fsdecode(item) for item in items]  # type: ignore[arg-type]
    return [unquote(urlsplit(n).path) if n.startswith("file://") else n for n in names]


def _format(path: Path, local: Path) -> str:
    """ "parquet" or "csv", by content, which the name must not contradict."""
    with local.open("rb") as stream:
        start = stream.read(4)
    if not start:
        raise InputError(f"{path} is empty (0 bytes): write or copy it again")
    is_parquet = start in (b"PAR1", b"PARE")
    if is_parquet and CSV_NAME.fullmatch(path.name):
        raise InputError(f"{path} is Parquet, though named as CSV: rename it to end in .parquet")
    if not is_parquet and PARQUET_NAME.fullmatch(path.name):
        raise InputError(
            f"{path} is not a Parquet file, though named as one: write it again or, "
            "if it is CSV, rename it to end in .csv"
        )
    return "parquet" if is_parquet else "csv"


def _scan_parts(parts: list[_Part], partitions: pl.DataFrame) -> pl.LazyFrame:
    """One scan for each run of files with the same schema and partition values."""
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
    return _joined(frames, names)


def _joined(frames: list[pl.LazyFrame], names: list[str]) -> pl.LazyFrame:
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
