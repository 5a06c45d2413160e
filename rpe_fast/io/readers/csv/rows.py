"""Lines of CSV as frames of text: by Polars where they are regular, else row by row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from rpe_fast.errors import InputError
from rpe_fast.io.readers.csv.heading import is_datum
from rpe_fast.io.readers.csv.layout import Layout, is_blank, records
from rpe_fast.io.readers.csv.remarks import is_wordy

_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|gesamt|average|avg|mean|min|max|count"
    r"|итого|合计|合計)\b.{0,20}",
    re.I,
)
_FOOTER_ROWS = 10


def text_frames(
    name: Path, blocks: Iterable[str], layout: Layout, line: int = 1
) -> Iterator[pl.DataFrame]:
    """The rows of a file, with cells trimmed and empty ones null. Columns are named by position."""
    reader = _Reader(name, layout)
    reader.line += line - 1
    skip = layout.first_row
    for block in blocks:
        if skip:
            *above, block = block.split("\n", skip)
            skip -= len(above)
        if block:
            yield reader.read(block)
    if reader.unfinished:
        raise reader.open_quote()


class _Reader:
    def __init__(self, name: Path, layout: Layout) -> None:
        self.name, self.layout, self.width = name, layout, len(layout.names)
        self.schema = {str(position): pl.String for position in range(self.width)}
        self.line = layout.first_row + 1
        self.unfinished = ""
        """The start of a row whose quoted cell runs on into the next block."""

    def read(self, block: str) -> pl.DataFrame:
        text = self.unfinished + block
        self.unfinished = ""
        frame = self._regular(text)
        if frame is None:
            frame = self._irregular(text)
        frame = frame.select(pl.all().str.strip_chars().replace("", None))
        wanted = pl.any_horizontal(pl.all().is_not_null())
        if self.layout.header is not None:
            # Files that were joined end to end repeat their header.
            labels = enumerate(self.layout.names[:10])
            differs = (pl.nth(at).ne_missing(label or None) for at, label in labels)
            wanted &= pl.any_horizontal(differs)
        return (
            frame.filter(wanted)
            if self.width > 1
            else frame.filter(pl.nth(0).ne_missing(self.layout.names[0]))
        )

    def _regular(self, text: str) -> pl.DataFrame | None:
        """The rows, if each has every cell and quotes enclose only whole cells."""
        separator = self.layout.separator
        if separator == " " or "```" in text[-20:]:
            return None
        # The heading also keeps Polars from taking the first bytes for a compression format.
        data = f"{separator.join(self.schema)}\n{text}".encode(errors="replace")
        codes = np.frombuffer(data, np.uint8)
        separators = codes == ord(separator)
        if '"' in text:
            is_quote = codes == ord('"')
            quotes = np.flatnonzero(is_quote)
            beside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1]).clip(max=len(codes) - 1)
            if (
                len(quotes) % 2
                or not np.isin(codes[beside], list(f'{separator}\n"'.encode())).all()
            ):
                return None
            separators &= ~np.logical_xor.accumulate(is_quote)
        try:
            frame = pl.read_csv(data, separator=separator, schema=self.schema)
        except pl.exceptions.PolarsError:
            return None
        if np.count_nonzero(separators) != (frame.height + 1) * (self.width - 1):
            return None
        self.line += int(np.count_nonzero(codes == ord("\n"))) - 1
        return frame

    def _irregular(self, text: str) -> pl.DataFrame:
        # A quote that is still open at the end swallows the added line.
        lines = [*io.StringIO(text), "\n"]
        reader = records(iter(lines), self.layout.separator)
        done = 0
        rows: list[list[str]] = []
        try:
            for cells in reader:
                if reader.line_num > done + 1:
                    if reader.line_num == len(lines):
                        self.unfinished = "".join(lines[done:-1])
                        break
                    # Two stray quotes would otherwise make one cell of all the rows between them.
                    next(records(iter(lines[done : reader.line_num]), self.layout.separator, True))
                if len(cells) == self.width and not cells[0].startswith("```"):
                    rows.append(cells)
                elif not is_blank(cells) and not cells[0].startswith("#"):
                    rows.append(self._fitted(cells, self.line + done, lines[reader.line_num - 1]))
                done = reader.line_num
        except csv.Error:
            self.line += done
            raise self.open_quote() from None
        self.line += min(done, len(lines) - 1)
        columns = zip(*rows, strict=True) if rows else [()] * self.width
        frame = pl.DataFrame(dict(zip(self.schema, columns, strict=True)), self.schema)
        # Exports write ="007" to keep a spreadsheet from reading a cell as a number.
        return frame.select(pl.all().str.replace('^="(.*)"$', "${1}")) if '="' in text else frame

    def _fitted(self, cells: list[str], line: int, text: str) -> list[str]:
        """A row of the wrong width, with empty cells added or removed."""
        fault = f"{self.name}, line {line:,}, has {len(cells):,} cells where {self.width:,} belong"
        is_data = any(is_datum(cells[at].strip()) for at in self.layout.measured if at < len(cells))
        if len(cells) > self.width and self.layout.measured and not is_data and is_wordy(text):
            return [text.strip()] + [""] * (self.width - 1)  # A remark, which is skipped later.
        if any(cell.strip() for cell in cells[self.width :]):
            raise InputError(
                f"{fault}: put quotes around cells that hold {self.layout.separator!r}, "
                "or name the separator with --separator"
            )
        is_remark = len(cells) == 1 and is_wordy(cells[0])
        if len(cells) < self.width and not text.endswith("\n") and not is_remark:
            raise InputError(f"{fault}, and no end: the file is truncated, so copy it again")
        return cells[: self.width] + [""] * (self.width - len(cells))

    def open_quote(self) -> InputError:
        return InputError(
            f"{self.name}, line {self.line:,}, opens a quote that is not closed, or has a cell of "
            f"over {csv.field_size_limit():,} characters: mend it or, if it is truncated, "
            "copy it again"
        )


def footer_rows(frame: pl.DataFrame, layout: Layout) -> int:
    """How many of a file's last rows are totals or remarks."""
    count = 0
    for row in frame.tail(min(_FOOTER_ROWS, frame.height // 2)).reverse().iter_rows():
        filled = [at for at, cell in enumerate(row) if cell is not None]
        if not filled or not layout.measured:
            break
        at = filled[0]
        label = row[filled[0]][:200]
        alone = len(filled) == 1 < len(row) and at == 0 and re.search(r"[^\W\d]{3}", label)
        if not (
            (alone and not re.search(r"\d[-/.]\w+[-/.]\d.*:|^\d.*\d$", label))
            or _TOTAL.fullmatch(label)
        ):
            break
        # A series may be named "total", but then its rows are whole, or not the only ones.
        is_whole = all(row[position] is not None for position in layout.measured)
        if at not in layout.measured and (is_whole or (frame[:, at] == label).sum() > 1):
            break
        count += 1
    return count
