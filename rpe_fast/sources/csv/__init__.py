"""CSV files, converted to Parquet so that the rest of a run has one kind of input.

A first pass saves each block of rows as text and notes which types its cells would fit; a second
gives the blocks those types. Only one block is in memory at a time.
"""

import itertools
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from rpe_fast.columns import Names, check_width, dates
from rpe_fast.columns.discovery import is_id_name
from rpe_fast.columns.times import check_format
from rpe_fast.errors import InputError
from rpe_fast.sources.csv.encodings import MIXED, check_encoding, legacy_encoding
from rpe_fast.sources.csv.evidence import Evidence, conversions, split_time
from rpe_fast.sources.csv.layout import SAMPLE_CHARACTERS, Layout, checked_separator, find_layout
from rpe_fast.sources.csv.numerals import MARKS
from rpe_fast.sources.csv.rows import footer_rows, text_frames
from rpe_fast.sources.csv.text import NotUtf8, text_blocks, unknown_encoding
from rpe_fast.terminal import plain

_JOINED_TIME = "timestamp"
_MOST_NOTES = 5
_FEWEST_ROWS = 20  # enough to hold a footer
_log = logging.getLogger("rpe_fast")


@dataclass(frozen=True)
class Hints:
    """What the user says of the files. The `id` columns keep their spelling."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_format: str | None = None
    id: Names = None

    def __post_init__(self) -> None:
        if self.separator is not None:
            object.__setattr__(self, "separator", checked_separator(self.separator))
        if self.decimal not in (None, *MARKS):
            raise InputError(f"decimal (--decimal) must be '.' or ',', not {self.decimal!r}")
        if self.encoding is not None:
            check_encoding(self.encoding)
        check_format(self.time_format)


def convert(
    tables: dict[Path, Path], temporary: Callable[[], Path], hints: Hints
) -> dict[Path, list[Path]]:
    """Parquet files for each of `tables`, which leads from a file's name to its content."""
    job = _Job(temporary, hints)
    parts = {name: job.read(name, path) for name, path in tables.items()}
    for note in job.notes[:_MOST_NOTES]:
        _log.warning(plain(note))
    if len(job.notes) > _MOST_NOTES:
        _log.warning(f"and {len(job.notes) - _MOST_NOTES:,} more such notes")
    typed = conversions(job.columns, str(next(iter(tables))), job.separator, hints.decimal)
    unused = {name for name in job.unnamed if not job.columns[name].filled}
    split = split_time(job.columns)
    if any(name.casefold() == _JOINED_TIME for name in job.columns):
        split = None
    for part in itertools.chain.from_iterable(parts.values()):
        with part.open("rb") as stream:
            text = pl.read_ipc(stream)
        columns = [
            typed[column.name](column.alias("")).alias(column.name)
            if column.name in typed
            else column
            for column in text
            if column.name not in unused or len(unused) == len(job.columns)
        ]
        if split:
            day, clock = (column for name in split for column in columns if column.name == name)
            columns.append(dates.parse_dates(day.cast(pl.String) + " " + clock).alias(_JOINED_TIME))
        pl.DataFrame(columns).write_parquet(part, compression="lz4")
    return parts


class _Job:
    """The first pass over some files."""

    def __init__(self, temporary: Callable[[], Path], hints: Hints) -> None:
        self.temporary, self.hints = temporary, hints
        self.columns: dict[str, Evidence] = {}
        self.unnamed: set[str] = set()
        self.notes: list[str] = []
        self.separator = ","

    def read(self, name: Path, path: Path) -> list[Path]:
        try:
            return self._read(name, path, self.hints.encoding)
        except NotUtf8 as error:
            # All that was seen before this line reads the same in the code page.
            encoding = legacy_encoding(error.data)
            if encoding is None:
                raise unknown_encoding(name, error.line, "UTF-8") from None
            page = "cp1252" if encoding == MIXED else encoding
            self.notes.append(
                f"{name}, line {error.line:,}, is not UTF-8, and is read as {page}: "
                "if names come out wrong, pass --encoding"
            )
            return self._read(name, path, encoding)

    def _read(self, name: Path, path: Path, encoding: str | None) -> list[Path]:
        blocks = text_blocks(name, path, encoding)
        first = next(blocks, "")
        if len(first) < SAMPLE_CHARACTERS:
            first += next(blocks, "")
        layout = find_layout(name, first, self.hints.separator)
        names = self._names(layout)
        parts = []
        for frame in self._frames(name, itertools.chain([first], blocks), layout):
            frame.columns = names
            for column in frame:
                self.columns[column.name].see(column.alias(""))
            parts.append(self.temporary())
            frame.write_ipc(parts[-1], compression="lz4")
        if layout.header is None:
            self.notes.append(f"{name} has no header: its columns are column_1 and so on")
        if layout.skipped:
            lines = ", ".join(str(line + 1) for line in layout.skipped[:10])
            self.notes.append(f"{name}: skipped what is above the rows, on line {lines}")
        return parts

    def _frames(self, name: Path, blocks: Iterator[str], layout: Layout) -> Iterator[pl.DataFrame]:
        """At least one frame, and the last without its footer."""
        held = pl.DataFrame(schema={str(at): pl.String for at in range(len(layout.names))})
        for frame in text_frames(name, blocks, layout):
            if min(frame.height, held.height) < _FEWEST_ROWS:
                held = pl.concat([held, frame])
            else:
                yield held
                held = frame
        if count := footer_rows(held, layout):
            label = next(cell for cell in held.row(-count) if cell)[:40]
            self.notes.append(f"{name}: skipped the footer, from {label!r} on")
        yield held.head(held.height - count)

    def _names(self, layout: Layout) -> list[str]:
        """Register a file's columns, spelled as in earlier files that differ only in case."""
        self.separator = layout.separator
        earlier = {name.casefold(): name for name in self.columns if name not in layout.names}
        names = []
        for position, label in enumerate(layout.names):
            name = earlier.pop(label.casefold(), label)
            if not name:
                name = f"Unnamed: {position}"
                while name in layout.names:
                    name += "0"
                self.unnamed.add(name)
            if name not in self.columns:
                is_id = is_id_name(name, self.hints.id)
                self.columns[name] = Evidence(is_id, self.hints.time_format)
            names.append(name)
        check_width(len(self.columns))
        return names
