"""Files, globs, folders and URLs, opened as one lazy frame."""

import errno
import functools
import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import polars as pl

from rpe_fast.columns import Columns, Names, find_columns
from rpe_fast.columns.names import as_list, is_usual_name
from rpe_fast.errors import InputError
from rpe_fast.io.readers import parquet
from rpe_fast.io.readers.interface import Files, ReadContext, Reading, ReadOptions
from rpe_fast.io.readers.joining import joined, scan_parts
from rpe_fast.io.readers.paths import File, find_files, partition_columns
from rpe_fast.io.readers.registry import Reader, reader_for

Sources = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_URL = re.compile(r"[a-z][a-z0-9+]+://", re.I)
_INPUT_FAULTS = (errno.EACCES, errno.ENOENT, errno.ELOOP, errno.ENAMETOOLONG, errno.ENOTDIR)


class Source:
    """An opened input. Use it in a `with` block, which names the file behind a failed read."""

    frame: pl.LazyFrame
    """Plain scans of Parquet files, the input's own or temporary ones, which live until `close`."""
    paths: list[Path]
    """The local input files, in the order of the frame's rows."""
    reading: Reading
    """What the readers learned about the columns."""

    def __init__(self, scratch: Path | None) -> None:
        self.paths = []
        self.reading = Reading([])
        self._earlier: Columns | None = None
        self._scratch = scratch
        self._folder: Path | None = None
        self._numbers = itertools.count()
        self._scans: list[tuple[str, Callable[[], pl.LazyFrame]]] = []

    @property
    def has_csv(self) -> bool:
        """Whether the columns' types were inferred from text."""
        return self.reading.from_text

    @property
    def date_orders(self) -> dict[str, str]:
        """The order of day, month and year in which each column was read, if it needed one."""
        return self.reading.date_orders

    def find_columns(
        self, id: Names, time: str | None, value: Names, *more: Any, **keywords: Any
    ) -> Columns:
        """`find_columns` on the frame, with what the format says in place of what is not named.

        Where an earlier run took its ids from the labels, this one takes its new labels too.
        """
        labels = self.reading.labels
        earlier = self._earlier
        follows = False
        if earlier is not None and earlier.ids_are_labels:
            follows = id is None or as_list(id) == list(earlier.ids)
        if follows and labels is not None:
            id = None
        by_labels = id is None and labels is not None
        if by_labels:
            taken = {time, *as_list(value)}
            id = [label for label in labels or () if label not in taken]
        if time is None:
            time = self.reading.time
        if value is None:
            value = self.reading.values
        found = find_columns(self.frame, id, time, value, *more, **keywords)
        is_epoch = found.time is not None and found.time_format in ("s", "ms", "us", "ns")
        if (
            earlier
            and not earlier.time
            and not time
            and is_epoch
            and not is_usual_name(found.time or "")
        ):
            # An earlier release did not find such a column, and its state counts rows.
            found = find_columns(self.frame, id, "", value, *more, **keywords)
        units = {**(earlier.units if earlier else {}), **self.reading.units}
        return replace(
            found,
            units={name: units[name] for name in found.values if name in units},
            ids_are_labels=by_labels or follows,
            counters=tuple(self.reading.counters),
        )

    def close(self) -> None:
        """Remove any temporary files."""
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if isinstance(error, parquet.READ_ERRORS):
                self._diagnose()
        finally:
            self.close()

    def _diagnose(self) -> None:
        """Raise for the first file that fails on its own. If none does, the fault is elsewhere."""
        for name, scan in self._scans:
            try:
                scan().select(pl.all().hash().max()).collect(engine="streaming")
            except parquet.READ_ERRORS as error:
                raise parquet.unreadable(name, error) from None

    def _temporary(self) -> Path:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix=".rpe-fast-", dir=self._scratch))
        return self._folder / str(next(self._numbers))

    def _open_urls(self, urls: list[str]) -> None:
        from rpe_fast.io.readers.urls import scan_url

        frames = [scan_url(url) for url in urls]
        names = [parquet.without_secrets(url) for url in urls]
        self._scans = [(name, frame.clone) for name, frame in zip(names, frames, strict=True)]
        self.frame = joined(frames, names)

    def _open_files(self, files: list[File], context: ReadContext) -> None:
        self.paths = [file.path for file in files]
        by_reader: dict[Reader, Files] = {}
        for path in self.paths:
            local = self._seekable(path)
            by_reader.setdefault(reader_for(path, local, context.options.encoding), {})[path] = (
                local
            )
        for reader, own in by_reader.items():
            self.reading.extend(reader.read(own, context))
        parts = self.reading.parts
        position = {path: at for at, path in enumerate(self.paths)}
        parts.sort(key=lambda part: position[part.origin])
        self._scans = [(str(p.origin), functools.partial(parquet.scan, [p.path])) for p in parts]
        self.frame = scan_parts(
            parts, partition_columns([files[position[p.origin]] for p in parts])
        )

    def _follow(self, earlier: Columns) -> None:
        """Give the frame, as nulls, the labels that only an earlier run had."""
        self._earlier = earlier
        if earlier.ids_are_labels and self.reading.labels is not None:
            schema = self.frame.collect_schema()
            absent = (name for name in earlier.ids if name not in schema)
            self.frame = self.frame.with_columns(pl.lit(None, pl.String).alias(n) for n in absent)
            self.reading.labels = list(dict.fromkeys([*earlier.ids, *self.reading.labels]))

    def _seekable(self, path: Path) -> Path:
        """`path`, or a copy where it is a pipe or has a name that Polars cannot take."""
        is_text = str(path.absolute()).encode(errors="replace").decode() == str(path.absolute())
        if path.is_dir() or (path.is_file() and is_text):
            return path
        if not (path.is_file() or path.is_fifo()):
            raise InputError(f"{path} is not a file, a folder or a pipe")
        with path.open("rb") as stream, (copy := self._temporary()).open("wb") as out:
            shutil.copyfileobj(stream, out)
        return copy


def open_source(
    sources: Sources,
    options: ReadOptions | None = None,
    *,
    scratch: Path | None = None,
    needs_pyarrow: Callable[[Path], bool] | None = None,
    select: Callable[[list[File]], list[File]] | None = None,
) -> Source:
    """Open files of any format that is read, as one data set.

    Temporary files go in `scratch`. A Parquet file that `needs_pyarrow` is first rewritten in
    small row groups. `select` picks the files to open among those that were found.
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
            context = ReadContext(options or ReadOptions(), source._temporary, needs_pyarrow)
            files = find_files(names)
            source._open_files(select(files) if select else files, context)
        if options is not None and options.earlier is not None:
            source._follow(options.earlier)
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
