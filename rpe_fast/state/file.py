"""The saved state: one Parquet file with a header and a checksum. See docs/state-format.md."""

import contextlib
import json
import os
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import filelock
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from rpe_fast import core
from rpe_fast.columns import Columns
from rpe_fast.errors import InputError
from rpe_fast.options import Options, flag
from rpe_fast.state.table import RECORDS, migrated
from rpe_fast.support.memory import size_of
from rpe_fast.version import __version__

FORMAT = 2
KEY = "rpe_fast_state"
PREVIOUS = "_previous"
# Stored as bytes: Parquet copies those whole, but takes a list apart value by value.
_RECORDS = {name: pa.from_numpy_dtype(stage.dtype) for name, stage in RECORDS.items()}
_STAGES_OF_FORMAT_1 = {"model": 1, "clock": 1, "calibration": 1}
_MARK, _BLANK = b"crc32:", b"00000000"
_GROUP_BYTES = 4_000_000
_START_ANEW = "restore a copy, or remove it to start every series anew"


@dataclass(frozen=True)
class Header:
    """What a state was made with, and by which increment it was last advanced."""

    preset: str
    options: Options
    columns: Columns
    increment: str | None = None
    outcome: dict[str, int] | None = None


class _Group(NamedTuple):
    number: int
    previous: bool
    height: int
    nbytes: int


@dataclass(frozen=True)
class SavedState:
    """A checked file, as `Rows` of carried state: today's, or those before the last increment."""

    path: Path
    header: Header
    id_types: dict[str, pl.DataType]
    groups: tuple[_Group, ...]
    versions: dict[str, int]  # of the stages whose records it holds
    previous: bool = False

    @property
    def _own(self) -> tuple[_Group, ...]:
        return tuple(group for group in self.groups if group.previous == self.previous)

    @property
    def height(self) -> int:
        return sum(group.height for group in self._own)

    @property
    def nbytes(self) -> int:
        return sum(group.nbytes for group in self._own)

    def slices(self, count: int) -> list["SavedState"]:
        """At most `count` shares of the rows."""
        own = self._own
        return [replace(self, groups=own[i::count]) for i in range(max(min(count, len(own)), 1))]

    def chunks(
        self, names: Sequence[str] | None = None, ids: Sequence[str] = ()
    ) -> Iterator[pl.DataFrame]:
        with self.path.open("rb") as stream:
            file = pq.ParquetFile(stream)
            for group in self._own:
                yield self._typed(file.read_row_group(group.number, use_threads=False))
            if not self.height:
                yield self._typed(file.read_row_groups([]))

    def _typed(self, table: Any) -> pl.DataFrame:
        frame = _carried(table)
        if self.versions != core.VERSIONS:
            frame = migrated(frame, self.versions, self.header.options)
        return frame.with_columns(frame[name].cast(dtype) for name, dtype in self.id_types.items())

    def check_options(self, options: Options) -> None:
        """Refuse to carry on with other options than the state was made with."""
        saved, given = self.header.options.as_dict(), options.as_dict()
        changes = [
            f"{flag(name)} was {saved[name]} and is now {given[name]}"
            for name in given
            if saved[name] != given[name]
        ]
        if changes:
            raise InputError(
                f"the state {self.path} was written with other options, from the preset "
                f"{self.header.preset!r} ({'; '.join(changes)}): pass the same options, "
                "or start a new state"
            )


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other runs off a state. The system lets go of the lock when a process dies."""
    if path.is_dir():
        raise InputError(f"the state {path} is a folder: name a file, such as {path}/state.parquet")
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"the state {path} is locked, in use by another run: wait until that has ended"
        ) from None
    try:
        yield
    finally:
        # Whoever has opened the file meanwhile finds that it is gone, and does not trust its lock.
        with contextlib.suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()


def read_state(path: Path) -> SavedState:
    """Open a state, and check every byte of it."""
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream)
            text = (file.metadata.metadata or {}).get(KEY.encode())
            if text is None:
                raise InputError(
                    f"{path} is not an rpe-fast state, or is damaged: it has no {KEY} header. "
                    "Name another path with --state"
                )
            record = json.loads(text)
            if record["format"] > FORMAT:
                raise InputError(
                    f"the state {path} has format {record['format']}, from a newer version of "
                    f"rpe-fast ({record['version']}) than this one ({__version__}): upgrade"
                )
            place, checksum = _checksum(stream)
            stream.seek(place)
            if stream.read(len(checksum)) != checksum:
                raise ValueError("its checksum does not match")
            schema = _carried(file.read_row_groups([])).schema
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        if getattr(error, "errno", None):
            raise InputError(f"cannot read the state {path}: {error}") from None
        cause = str(error).strip().partition("\n")[0][:120]
        raise InputError(
            f"the state {path} is damaged, or is no state file ({cause}): {_START_ANEW}"
        ) from None
    options, columns = _options(path, record), Columns.from_dict(record["columns"])
    header = Header(record["preset"], options, columns, record["increment"], record["outcome"])
    groups = tuple(_Group(number, *group) for number, group in enumerate(record["row_groups"]))
    return SavedState(
        path, header, {name: schema[name] for name in columns.ids}, groups, _versions(record)
    )


def _versions(record: dict[str, Any]) -> dict[str, int]:
    return dict(record.get("stages", _STAGES_OF_FORMAT_1))


def _options(path: Path, record: dict[str, Any]) -> Options:
    """The saved options, if this version knows them and every stage's records."""
    with contextlib.suppress(TypeError, InputError):
        options = Options(**record["options"])
        if all(core.VERSIONS.get(name, 0) >= n for name, n in _versions(record).items()):
            return options
    raise InputError(
        f"the state {path}, from version {record['version']} of rpe-fast, holds a model that this "
        f"version ({__version__}) does not know: upgrade, or start a new state"
    )


class StateWriter:
    """Writes frames of carried state to a new file, which is only valid after `finish`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer: Any = None
        self._groups: list[tuple[bool, int, int]] = []

    def __enter__(self) -> "StateWriter":
        self._stream = self._path.open("w+b", buffering=1 << 16)
        return self

    def __exit__(self, *_: object) -> None:
        # Only an unfinished file has anything left to write, and it is about to be thrown away.
        for opened in filter(None, (self._writer, self._stream)):
            with contextlib.suppress(OSError, ValueError, pa.ArrowException):
                opened.close()

    def append(self, frame: pl.DataFrame, previous: bool = False) -> None:
        """Add series: as they are now, or as they were before the last increment."""
        if self._writer is None:
            schema = _stored(frame.clear(), previous).schema
            self._writer = pq.ParquetWriter(
                self._stream,
                schema,
                compression="snappy",
                use_dictionary=["_metric"],
                write_statistics=False,
            )
        rows = max(_GROUP_BYTES * frame.height // max(size_of(frame), 1), 1)
        for group in frame.iter_slices(rows):
            self._writer.write_table(_stored(group, previous), row_group_size=group.height)
            self._groups.append((previous, group.height, size_of(group)))

    def finish(self, header: Header) -> None:
        """Add the header and the checksum. Call `append` first, if only with an empty frame."""
        record = {
            "format": FORMAT,
            "version": __version__,
            "preset": header.preset,
            "options": header.options.as_dict(),
            "columns": header.columns.as_dict(),
            "stages": core.VERSIONS,
            "increment": header.increment,
            "outcome": header.outcome,
            "row_groups": self._groups,
            "checksum": (_MARK + _BLANK).decode(),
        }
        self._writer.add_key_value_metadata({KEY: json.dumps(record)})
        self._writer.close()
        place, checksum = _checksum(self._stream)
        self._stream.seek(place)
        self._stream.write(checksum)
        self._stream.flush()


def _checksum(stream: IO[bytes]) -> tuple[int, bytes]:
    """Where the checksum stands, and what it should be: the CRC-32 of all the other bytes."""
    end = stream.seek(-8, os.SEEK_END)
    start = stream.seek(end - int.from_bytes(stream.read(4), "little"))
    footer = stream.read()
    if _MARK not in footer:
        raise ValueError("it has no checksum")
    at, crc = footer.rindex(_MARK) + len(_MARK), 0
    stream.seek(0)
    while left := start - stream.tell():
        if not (block := stream.read(min(left, 1 << 18))):
            raise ValueError("it is being changed")
        crc = zlib.crc32(block, crc)
    return start + at, b"%08x" % zlib.crc32(footer[:at] + footer[at + len(_BLANK) :], crc)


def _stored(frame: pl.DataFrame, previous: bool) -> Any:
    frame = frame.drop("_watermark").with_columns(pl.lit(previous).alias(PREVIOUS)).rechunk()
    table = frame.to_arrow(compat_level=pl.CompatLevel.oldest())
    for name, dtype in _RECORDS.items():
        lists = table[name].combine_chunks()
        offsets = _integers(lists.offsets.buffers()[1], lists.offsets.offset, len(lists) + 1)
        values = lists.values.buffers()[1] or pa.py_buffer(b"")
        buffers = [None, pa.py_buffer(dtype.byte_width * (offsets + lists.values.offset)), values]
        column = pa.Array.from_buffers(pa.large_binary(), len(lists), buffers)
        table = table.set_column(table.column_names.index(name), name, column)
    return table


def _carried(table: Any) -> pl.DataFrame:
    for name in _RECORDS.keys() & set(table.column_names):
        dtype = _RECORDS[name]
        offsets, data = np.zeros(1, np.int64), pa.py_buffer(b"")
        if table.num_rows:
            chunks = table[name].chunks
            column = chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
            offsets = (
                _integers(column.buffers()[1], column.offset, len(column) + 1) // dtype.byte_width
            )
            data = column.buffers()[2] or data
        values = pa.Array.from_buffers(dtype, offsets[-1], [None, data])
        starts = pa.Array.from_buffers(pa.int64(), len(offsets), [None, pa.py_buffer(offsets)])
        lists = pa.LargeListArray.from_arrays(starts, values)
        table = table.set_column(table.column_names.index(name), name, lists)
    frame = pl.DataFrame(table).drop(PREVIOUS)
    after_time = frame.columns.index("_last_time") + 1
    return frame.insert_column(after_time, frame["_last_time"].alias("_watermark"))


def _integers(buffer: Any, start: int, count: int) -> Any:
    return np.frombuffer(buffer, np.int64, count, 8 * start)
