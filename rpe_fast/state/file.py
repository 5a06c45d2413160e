"""The saved state: one Parquet file with a header and a checksum. See docs/state-format.md."""

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from rpe_fast import core
from rpe_fast.columns import Columns
from rpe_fast.errors import InputError
from rpe_fast.io.metadata import STATE_KEY
from rpe_fast.options import Options, flag, model_options
from rpe_fast.state import checksum, format1
from rpe_fast.state.header import Extent, Header, Role
from rpe_fast.state.table import HELD, RECORDS, migrated
from rpe_fast.support.memory import size_of
from rpe_fast.version import __version__

FORMAT = 2
KEY = STATE_KEY
PREVIOUS = "_previous"
# Stored as bytes: Parquet copies those whole, but takes a list apart value by value.
_TYPES = HELD | {name: stage.dtype for name, stage in RECORDS.items()}
_RECORDS = {name: pa.from_numpy_dtype(dtype) for name, dtype in _TYPES.items()}
_GROUP_BYTES = 4_000_000
_START_ANEW = "restore a copy, or remove it to start every series anew"


class _Group(NamedTuple):
    number: int
    role: Role
    height: int
    nbytes: int


@dataclass(frozen=True)
class SavedState:
    """A checked file, as `Rows` of the state table: by default, the series as they are now."""

    path: Path
    header: Header
    id_types: dict[str, pl.DataType]
    groups: tuple[_Group, ...]
    versions: dict[str, int]  # of the stages whose records it holds
    format: int
    roles: tuple[Role, ...] = (Role.ADVANCED, Role.ABSENT)

    def only(self, *roles: Role) -> "SavedState":
        """The rows that have these roles."""
        return replace(self, roles=roles)

    def rewound(self) -> "SavedState":
        """The series as they were before the latest increment."""
        return self.only(Role.PREVIOUS, Role.ABSENT)

    def newest(self) -> int | None:
        """About the latest time that the state has seen, whatever a few series claim."""
        if self.header.extent is not None:
            return self.header.extent.newest
        times = self.column("_last_time").drop_nulls().sort()
        return None if times.is_empty() else int(times[(len(times) - 1) // 2])

    def column(self, name: str) -> pl.Series:
        """An id column or `_last_time`, read without the records."""
        with self._open() as file:
            if name not in file.schema_arrow.names:  # A label that has come since.
                return pl.Series(name, [None] * self.height, self.id_types[name])
            numbers = [group.number for group in self._own]
            table = file.read_row_groups(numbers, [name], use_threads=False)
        return pl.DataFrame(table).to_series().alias(name)

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        with pa.OSFile(os.fsencode(self.path)) as stream:
            yield pq.ParquetFile(stream, pre_buffer=False)

    @property
    def _own(self) -> tuple[_Group, ...]:
        return tuple(group for group in self.groups if group.role in self.roles)

    @property
    def height(self) -> int:
        return sum(group.height for group in self._own)

    @property
    def nbytes(self) -> int:
        return sum(group.nbytes for group in self._own)

    def slices(self, count: int) -> list["SavedState"]:
        """At most `count` runs of the rows."""
        own = self._own
        length = max(-(-len(own) // count), 1)
        return [
            replace(self, groups=own[at : at + length]) for at in range(0, len(own) or 1, length)
        ]

    def chunks(
        self, names: Sequence[str] | None = None, ids: Sequence[str] = ()
    ) -> Iterator[pl.DataFrame]:
        with self._open() as file:
            for group in self._own:
                yield self._typed(file.read_row_group(group.number, use_threads=False))
            if not self.height:
                yield self._typed(file.read_row_groups([]))

    def _typed(self, table: Any) -> pl.DataFrame:
        frame = _carried(table)
        if self.versions != core.VERSIONS:
            frame = migrated(frame, self.versions, self.header.options)
        for at, (name, dtype) in enumerate(self.id_types.items()):
            if name not in frame:  # A label that has come since.
                frame.insert_column(at, pl.Series(name, [None] * frame.height, dtype))
        return frame.with_columns(frame[name].cast(dtype) for name, dtype in self.id_types.items())

    def with_options(self, options: Options) -> "SavedState":
        """The state for a run with these options, which must shape the model as its own did."""
        saved, given = model_options(self.header.options), model_options(options)
        names = [name for name in given if saved[name] != given[name]]
        if names and self.format == 1:
            names = format1.chosen_differently(names, self.header, options)
        if names:
            changes = (f"{flag(name)} was {saved[name]} and is now {given[name]}" for name in names)
            raise InputError(
                f"the state {self.path} was written with other options, from the preset "
                f"{self.header.preset!r} ({'; '.join(changes)}): pass the same options, "
                "or start a new state"
            )
        return replace(self, header=replace(self.header, options=options))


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
            checksum.verify(stream)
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
    options = _options(path, record)
    columns = Columns.from_dict(record["columns"])
    header = Header(
        record["preset"],
        options,
        columns,
        record["increment"],
        record["outcome"],
        Extent(**record["extent"]) if record.get("extent") else None,
        tuple(record.get("earlier", ())),
        record.get("zone"),
    )
    groups = tuple(
        _Group(number, format1.ROLES[role] if record["format"] == 1 else Role(role), *sizes)
        for number, (role, *sizes) in enumerate(record["row_groups"])
    )
    id_types = {name: schema[name] for name in columns.ids}
    return SavedState(path, header, id_types, groups, _versions(record), record["format"])


def _versions(record: dict[str, Any]) -> dict[str, int]:
    return dict(record.get("stages", format1.STAGES))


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
        self._groups: list[tuple[Role, int, int]] = []

    def __enter__(self) -> "StateWriter":
        self._stream = checksum.SummedFile(self._path)
        return self

    def __exit__(self, *_: object) -> None:
        # Only an unfinished file has anything left to write, and it is about to be thrown away.
        for opened in filter(None, (self._writer, self._stream)):
            with contextlib.suppress(OSError, ValueError, pa.ArrowException):
                opened.close()

    def append(self, frame: pl.DataFrame, role: Role = Role.ADVANCED) -> None:
        """Add series."""
        previous = role is Role.PREVIOUS
        if self._writer is None:
            schema = _stored(frame.clear(), previous).schema
            self._writer = pq.ParquetWriter(
                self._stream,
                schema,
                compression="lz4",
                use_dictionary=["_metric"],
                write_statistics=False,
            )
        rows = max(_GROUP_BYTES * frame.height // max(size_of(frame), 1), 1)
        for group in frame.iter_slices(rows):
            self._writer.write_table(_stored(group, previous), row_group_size=group.height)
            self._groups.append((role, group.height, size_of(group)))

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
            "extent": header.extent and asdict(header.extent),
            "earlier": header.earlier,
            "zone": header.zone,
            "row_groups": self._groups,
            "checksum": checksum.BLANK,
        }
        self._writer.add_key_value_metadata({KEY: json.dumps(record)})
        self._stream.begin_footer()
        self._writer.close()
        self._stream.finish()


def _stored(frame: pl.DataFrame, previous: bool) -> Any:
    frame = frame.drop("_watermark", "_last_time").rename({"_learned_time": "_last_time"})
    frame = frame.with_columns(pl.lit(previous).alias(PREVIOUS)).rechunk()
    table = frame.to_arrow(compat_level=pl.CompatLevel.oldest())
    for name, dtype in _RECORDS.items():
        (lists,) = table[name].chunks or [table[name].combine_chunks()]
        offsets = _integers(lists.offsets.buffers()[1], lists.offsets.offset, len(lists) + 1)
        values = lists.values.buffers()[1] or pa.py_buffer(b"")
        buffers = [None, pa.py_buffer(dtype.byte_width * (offsets + lists.values.offset)), values]
        column = pa.Array.from_buffers(pa.large_binary(), len(lists), buffers)
        table = table.set_column(table.column_names.index(name), name, column)
    return table


def _carried(table: Any) -> pl.DataFrame:
    for name in _RECORDS.keys() & set(table.column_names):
        dtype = _RECORDS[name]
        offsets = np.zeros(1, np.int64)
        data = pa.py_buffer(b"")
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
    frame = pl.DataFrame(table)
    frame.columns = table.column_names  # Polars has renamed an empty name.
    frame = frame.drop(PREVIOUS)
    after_time = frame.columns.index("_last_time") + 1
    added = [frame["_last_time"].alias(name) for name in ("_watermark", "_learned_time")]
    if "_held_times" not in frame:
        added += format1.no_held_rows(frame.height)
    for offset, column in enumerate(added):
        frame.insert_column(after_time + offset, column)
    return frame


def _integers(buffer: Any, start: int, count: int) -> Any:
    return np.frombuffer(buffer, np.int64, count, 8 * start)
