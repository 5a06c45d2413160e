"""CSV files as sheets: blocks of their rows, saved as columns of text."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

from rpe_fast.columns import check_width
from rpe_fast.io.readers.csv.layout import SAMPLE_CHARACTERS, Layout, find_layout
from rpe_fast.io.readers.csv.remarks import without_remarks
from rpe_fast.io.readers.csv.rows import footer_rows, text_frames
from rpe_fast.io.readers.interface import ReadOptions
from rpe_fast.io.readers.text import in_its_encoding, text_blocks
from rpe_fast.support.terminal import counted

_FEWEST_ROWS = 20  # enough to hold a footer


class Sheet(NamedTuple):
    """Some rows of one file, in an Arrow file."""

    path: Path
    names: list[str]
    height: int

    def load(self) -> pl.DataFrame:
        """The rows, copied into memory so that the file may be replaced."""
        return pl.read_ipc(self.path.read_bytes())


class SheetReader:
    """Reads the files of one data set, and gathers their column names and what was skipped."""

    def __init__(self, temporary: Callable[[], Path], options: ReadOptions) -> None:
        self.temporary = temporary
        self.options = options
        self.names: dict[str, None] = {}
        self.unnamed: set[str] = set()
        self.notes: list[str] = []
        self.separator = ","
        self._known: tuple[list[str], Layout] | None = None

    def read(self, name: Path, path: Path) -> list[Sheet]:
        """The sheets of `path`, which messages call `name`. There is at least one."""
        return in_its_encoding(self._read, name, path, self.options.encoding, self.notes.append)

    def _read(self, name: Path, path: Path, encoding: str | None) -> list[Sheet]:
        blocks = text_blocks(name, path, encoding)
        first = next(blocks, "")
        if len(first) < SAMPLE_CHARACTERS:
            first += next(blocks, "")
        layout = self._layout(name, first)
        names = self._names(layout)
        sheets = []
        remarks: list[str] = []
        for frame in self._frames(name, itertools.chain([first], blocks), layout):
            frame = without_remarks(frame, layout, remarks)
            frame.columns = names
            sheets.append(Sheet(self.temporary(), names, frame.height))
            frame.write_ipc(sheets[-1].path, compression="lz4")
        if remarks:
            count = counted(len(remarks), "remark")
            self.notes.append(f"{name}: skipped {count} among the rows, such as {remarks[0]!r}")
        if layout.header is None:
            self.notes.append(f"{name} has no header: its columns are column_1 and so on")
        if layout.skipped:
            lines = ", ".join(str(line + 1) for line in layout.skipped[:10])
            self.notes.append(f"{name}: skipped what is above the rows, on line {lines}")
        return sheets

    def _layout(self, name: Path, text: str) -> Layout:
        """The layout of the last file, if this one starts with the same heading."""
        if self._known is not None:
            heading, layout = self._known
            if text.split("\n", len(heading))[:-1] == heading:
                return layout
        layout = find_layout(name, text, self.options.separator)
        if layout.header is not None and layout.measured:
            self._known = text.split("\n", layout.first_row)[:-1], layout
        return layout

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
        earlier = {name.casefold(): name for name in self.names.keys() - set(layout.names)}
        names = []
        for position, label in enumerate(layout.names):
            name = earlier.pop(label.casefold(), label)
            if not name:
                name = f"Unnamed: {position}"
                while name in layout.names:
                    name += "0"
                self.unnamed.add(name)
            self.names[name] = None
            names.append(name)
        check_width(len(self.names))
        return names
