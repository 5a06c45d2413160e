"""From the first lines of a CSV file: its separator, its header, and where its rows begin."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rpe_fast.columns import check_width, listed
from rpe_fast.columns.discovery import is_usual_name
from rpe_fast.columns.values import NULL_WORDS
from rpe_fast.errors import InputError

SAMPLE_CHARACTERS = 1 << 19
_SAMPLE_LINES = 400
_SEPARATORS = "\t;|,\x01\x1f "
_NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.I)
# A number or a date in any spelling, as opposed to a name.
_DATUM = re.compile(
    r"[-+−($€£¥' ]*[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?\s?[%$€£¥)]?|[-+]?(inf|infinity)|true|false"
    r"|[-+]?[\d.,]+ [a-z°µ/]{1,5}",
    re.I,
)
_DATE = re.compile(
    r"'?(\w{3,9},? )?(\d{1,4}[-/. 年]\w{1,9}[-/. 月]\d|\d\d?:\d\d|\d{8}t\d|\d{4}-?[qw]?\d\d?$"
    r"|[a-z]{3,9}\.? \d\d?\w{0,2},? \d\d)",
    re.I,
)
_DECORATION = re.compile(r"[-+=|:\s]*|```\w*")
_UNIT = re.compile(r"[(\[].*[)\]]|.{0,4}|.*[%°/].*|units?|[dmy]{2,4}[-/.].*", re.I)
_ONE_NUMBER = re.compile(r"[-+]?[\d.]+(,[\d.]+)*")
_NULLS = frozenset(NULL_WORDS)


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


class _Row(NamedTuple):
    line: int
    end: int
    cells: list[str]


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
    body = [cells for cells in body if len(cells) == width]
    measured = [i for i, cells in enumerate(zip(*body, strict=True)) if _is_measured(cells)]

    def is_data(row: _Row) -> bool:
        cells = [row.cells[i] for i in measured if i < len(row.cells)]
        given = [cell for cell in cells if cell.lower() not in _NULLS]
        return 2 * len(row.cells) > width and bool(given) and all(map(_is_datum, given))

    header, start = _header(rows, width, measured, [is_data(row) for row in rows])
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


def _rows(lines: list[str], separator: str) -> Iterator[_Row]:
    reader, line = records((f"{text}\n" for text in lines), separator), 0
    try:
        for cells in reader:
            if not is_blank(cells):
                yield _Row(line, reader.line_num, [cell.strip() for cell in cells])
            line = reader.line_num
    except csv.Error:
        return  # Reading the rows will name the fault.


def _is_datum(cell: str) -> bool:
    return len(cell) < 80 and bool(_DATUM.fullmatch(cell) or _DATE.match(cell))


def _is_measured(cells: tuple[str, ...]) -> bool:
    given = list(itertools.islice((cell for cell in cells if cell.lower() not in _NULLS), 20))
    return bool(given) and 2 * sum(map(_is_datum, given)) >= len(given)


def _header(
    rows: list[_Row], width: int, measured: list[int], is_data: list[bool]
) -> tuple[_Row | None, int]:
    """The header, if there is one, and the position of the first row of data."""
    if not any(is_data):
        at = next(i for i, row in enumerate(rows) if len(row.cells) >= width)
        return rows[at], at + 1
    if is_data[0] and not rows[0].cells[0] and all(row.cells[0] for row in rows[1:]):
        return rows[0], 1  # pandas heads its index with nothing and its columns with numbers.

    def may_head(row: _Row) -> bool:
        is_comment = row.cells[0].startswith("#") and len(row.cells) != width
        filled = sum(map(bool, row.cells))
        has_date = any(_DATE.match(cell) for cell in row.cells[:3])
        words = any(
            cell.lower() not in _NULLS and not _is_datum(cell)
            for cell in (row.cells[i] for i in measured if i < len(row.cells))
        )
        wide = filled > 1 or len(row.cells) == width <= 2
        return wide and words and not has_date and not is_comment

    def merit(at: int) -> tuple[Any, ...]:
        cells = rows[at].cells
        usual = sum(map(is_usual_name, cells))
        is_units = all(map(_UNIT.fullmatch, cells[1:] or cells))
        adjoins = rows[at].end == rows[at + 1].line
        return usual, len(set(cells) - {""}), not is_units, adjoins, at

    # Details above a table may look like a row of it, but seldom like three in a row.
    start = next((i for i in range(len(rows)) if all(is_data[i : i + 3])), len(rows))
    start = min(start, len(rows) - 1 - is_data[::-1].index(True))
    heads = [at for at in range(start) if may_head(rows[at])]
    if not heads:
        wide = next(
            at
            for at, row in enumerate(rows)
            if 2 * sum(map(bool, row.cells)) > width or is_data[at]
        )
        return None, wide
    best = max(heads, key=merit)
    after = best + 1
    # What follows the header is data, however dirty, but for a row or two of units or types.
    while after < min(start, best + 3) and _is_legend(rows[after].cells, rows[start].cells):
        after += 1
    return rows[best], after


def _is_legend(cells: list[str], data: list[str]) -> bool:
    shared = any(cell and cell == other for cell, other in zip(cells, data, strict=False))
    has_words = any(cell.lower() not in _NULLS for cell in cells[1:])
    return has_words and not shared and not any(map(_is_datum, cells))
