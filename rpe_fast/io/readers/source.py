"""Files, globs, folders and URLs, opened as one lazy frame."""

import errno
import functools
import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import TracebackType
from typing import Self
from urllib.parse import unquote, urlsplit

import polars as pl

from rpe_fast.errors import InputError
from rpe_fast.io.readers import parquet
from rpe_fast.io.readers.interface import Context, Files, Part, ReadOptions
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
    has_csv: bool
    """Whether the columns' types were found from text."""
    date_orders: dict[str, str]
    """The order of day, month and year in which each CSV column was read, if it needed one."""

    def __init__(self, scratch: Path | None) -> None:
        self.paths = []
        self.has_csv = False
        self.date_orders = {}
        self._scratch = scratch
        self._folder: Path | None = None
        self._numbers = itertools.count()
        self._scans: list[tuple[str, Callable[[], pl.LazyFrame]]] = []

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

    def _open_files(self, files: list[File], context: Context) -> None:
        self.paths = [file.path for file in files]
        by_reader: dict[Reader, Files] = {}
        for path in self.paths:
            local = self._seekable(path)
            by_reader.setdefault(reader_for(path, local), {})[path] = local
        parts: list[Part] = []
        for reader, own in by_reader.items():
            reading = reader.read(own, context)
            parts += reading.parts
            self.has_csv |= reading.from_text
            self.date_orders |= reading.date_orders
        position = {path: at for at, path in enumerate(self.paths)}
        parts.sort(key=lambda part: position[part.origin])
        self._scans = [(str(p.origin), functools.partial(parquet.scan, [p.path])) for p in parts]
        self.frame = scan_parts(
            parts, partition_columns([files[position[p.origin]] for p in parts])
        )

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
    options: ReadOptions | None = None,
    *,
    scratch: Path | None = None,
    needs_pyarrow: Callable[[Path], bool] | None = None,
    select: Callable[[list[File]], list[File]] | None = None,
) -> Source:
    """Open Parquet or CSV files as one data set.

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
            context = Context(options or ReadOptions(), source._temporary, needs_pyarrow)
            files = find_files(names)
            source._open_files(select(files) if select else files, context)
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
