"""From the first lines of a CSV file: its separator, its header, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rpe_fast.columns import check_width, listed
from rpe_fast.columns.names import is_usual_name
from rpe_fast.columns.roles import MAX_COLUMNS
from rpe_fast.errors import InputError
from rpe_fast.io.readers.csv.heading import Row, find_header, is_measured

SAMPLE_CHARACTERS = 1 << 19
_SAMPLE_LINES = 400
_SEPARATORS = "\t;|,\x01\x1f "
_NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.I)
_DECORATION = re.compile(r"[-+=|:\s]*|```\w*")
_ONE_NUMBER = re.compile(r"[-+]?[\d.]+(,[\d.]+)*")


class Layout(NamedTuple):
    """How a file is laid out. Lines count from 0."""

    separator: str
    names: list[str]
    """A name for each column; empty where the header gives none."""
    header: int | None
    first_row: int
    skipped: list[int]
    """The lines above `first_row` that hold something other than the header."""
    measured: list[int]
    """The columns that hold numbers or dates."""


def checked_separator(given: str) -> str:
    """The character that a `separator` option stands for."""
    separator = _NAMED_SEPARATORS.get(given, given) if isinstance(given, str) else ""
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise InputError(
            f"separator (--separator) must be one ASCII character, tab or space, not {given!r}"
        )
    return separator


def records(lines: Iterator[str], separator: str, strict: bool = False) -> Any:
    """A reader of rows that lets spaces come before a cell."""
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def is_blank(cells: list[str]) -> bool:
    """Whether a row is empty, a ruled line or a code fence."""
    return bool(_DECORATION.fullmatch("".join(cells)))


def find_layout(name: Path, text: str, separator: str | None) -> Layout:
    """The layout of the file that starts with `text`."""
    end = text.find("\n", SAMPLE_CHARACTERS + text.find("\n"))
    lines = text[: end if end > 0 else None].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    if declared := _DECLARED.fullmatch(lines[0].rstrip(",;") if len(lines[0]) > 6 else lines[0]):
        lines[0], separator = "", separator or checked_separator(declared[1])
    present = separator or [sign for sign in _SEPARATORS if any(sign in line for line in lines)]
    tried = [found for sign in present or "," if (found := _try(lines, sign))]
    if not tried:
        raise InputError(f"{name} has no header and no rows: write or export it again")
    layout = max(tried, key=lambda pair: pair[0])[1]
    if separator is None and _is_one_column(lines, layout):
        layout = (_try(lines, "\x1f") or tried[0])[1]
    check_width(len(layout.names))
    if twice := [label for label, count in Counter(layout.names).items() if label and count > 1]:
        raise InputError(f"{name} has more than one column named {listed(twice)}: rename one")
    return layout


def _is_one_column(lines: list[str], layout: Layout) -> bool:
    """Whether what looks like a separator is only a mark within the cells of a single column."""
    if layout.separator == " " and not layout.measured:
        return True
    first, *rest = [line.strip() for line in lines if line.strip()]
    if layout.header is not None or layout.separator in first:
        return False
    return layout.separator == " " or all(map(_ONE_NUMBER.fullmatch, rest))


def _try(lines: list[str], separator: str) -> tuple[tuple[Any, ...], Layout] | None:
    """The layout under one separator, and a key that is greater the better it fits."""
    rows = list(_rows(lines, separator))
    if not rows:
        return None
    body = [row.cells for row in rows[len(rows) // 2 :]]
    widths = Counter(map(len, body))
    width = max(widths, key=lambda size: (widths[size], size))
    body = [cells[: MAX_COLUMNS + 1] for cells in body if len(cells) == width]
    measured = [i for i, cells in enumerate(zip(*body, strict=True)) if is_measured(cells)]
    header, start = find_header(rows, width, measured)
    if header is None:
        names = [f"column_{i + 1}" for i in range(width)]
    else:
        names = [" ".join(cell.split()) for cell in header.cells]
        names[0] = names[0].removeprefix("# ")
        if len(names) == width - 1 and all(cells[-1] for cells in body):
            # R leaves the row names without a heading. Other extra cells are a fault.
            numbered = [row.cells[0] for row in rows[start : start + 2]] == ["1", "2"]
            names = [""] * numbered + names
    first = rows[start].line if start < len(rows) else rows[-1].end
    skipped = [row.line for row in rows[:start] if row is not header]
    layout = Layout(separator, names, header and header.line, first, skipped, measured)
    fits = sum(len(row.cells) == width for row in rows[start:]) / max(len(rows) - start, 1)
    splits = len(names) > 1 and (start == len(rows) or width > 1)
    usual = any(map(is_usual_name, names))
    key = splits, usual, separator != " ", header is not None, bool(measured), fits > 0.8
    return key, layout


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    reader = records((f"{text}\n" for text in lines), separator)
    line = 0
    try:
        for cells in reader:
            if not is_blank(cells):
                yield Row(line, reader.line_num, [cell.strip() for cell in cells])
            line = reader.line_num
    except csv.Error:
        return  # Reading the rows will name the fault.
