"""Which of a file's first rows is its header, among titles, details, units and data."""

import itertools
import re
from typing import Any, NamedTuple

from rpe_fast.columns.names import is_usual_name
from rpe_fast.columns.values import NULL_WORDS

# A number or a date in any spelling, as opposed to a name.
_DATUM = re.compile(
    r"[-+−($€£¥' ]*[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?\s?[%$€£¥)]?|[-+]?(inf|infinity)|true|false"
    r"|[-+]?[\d.,]+ [a-z°µ/]{1,5}|[-+]?[\d.,]+[kmbt]? \w+/\w+",
    re.I,
)
_DATE = re.compile(
    r"'?(\w{3,9},? )?(\d{1,4}[-/. 年]\w{1,9}[-/. 月]\d|\d\d?:\d\d|\d{8}t\d|\d{4}-?[qw]?\d\d?$"
    r"|[a-z]{3,9}\.? \d\d?\w{0,2},? \d\d)",
    re.I,
)
_UNIT = re.compile(r"[(\[].*[)\]]|.{0,4}|.*[%°/].*|units?|[dmy]{2,4}[-/.].*", re.I)
_ADDRESS = re.compile(r"(\d{1,3}\.){3}\d{1,3}(:\d+)?")
_NULLS = frozenset(NULL_WORDS)
_MOST_LEGENDS = 2


class Row(NamedTuple):
    """Trimmed cells, from the lines `line:end`."""

    line: int
    end: int
    cells: list[str]


def is_measured(cells: tuple[str, ...]) -> bool:
    """Whether a column holds mostly numbers or dates."""
    given = list(itertools.islice((cell for cell in cells if cell.lower() not in _NULLS), 20))
    return bool(given) and 2 * sum(map(is_datum, given)) >= len(given)


def is_datum(cell: str) -> bool:
    """Whether a cell is a number or a date, in any spelling."""
    looks_so = len(cell) < 80 and (_DATUM.fullmatch(cell) or _DATE.match(cell))
    return bool(looks_so) and not _ADDRESS.fullmatch(cell)


def find_header(rows: list[Row], width: int, measured: list[int]) -> tuple[Row | None, int]:
    """The header, if there is one, and the position of the first row of data.

    A header has words in the `measured` columns, where rows of data have numbers or dates.
    """
    given = [
        [
            row.cells[i]
            for i in measured
            if i < len(row.cells) and row.cells[i].lower() not in _NULLS
        ]
        for row in rows
    ]
    words = [sum(not is_datum(cell) for cell in cells) for cells in given]
    is_data = [
        2 * len(row.cells) > width and bool(cells) and not count
        for row, cells, count in zip(rows, given, words, strict=True)
    ]
    if not any(is_data):
        at = next(i for i, row in enumerate(rows) if len(row.cells) >= width)
        return rows[at], at + 1
    if is_data[0] and _heads_numbers(rows):
        return rows[0], 1

    def may_head(at: int) -> bool:
        cells = rows[at].cells
        is_comment = cells[0].startswith("#") and len(cells) != width
        wide = sum(map(bool, cells)) > 1 or len(cells) == width <= 2
        return wide and words[at] > 0 and not is_comment and not _DATE.match(given[at][0])

    def merit(at: int) -> tuple[Any, ...]:
        cells = rows[at].cells
        # Words under one column of numbers may be a faulty row; under two they are a heading.
        is_sure = words[at] > 1
        return (
            not any(count > 1 for count in words[at + 1 + _MOST_LEGENDS : start]),
            sum(map(is_usual_name, cells)),
            not cells[0].startswith("#"),
            len(set(cells) - {""}),
            is_sure,
            not _are_units(cells) if is_sure else True,
            rows[at].end == rows[at + 1].line,
            at if is_sure or width == 1 else -at,
        )

    # Details above a table may look like a row of it, but seldom like three in a row.
    start = next((i for i in range(len(rows)) if all(is_data[i : i + 3])), len(rows))
    start = min(start, len(rows) - 1 - is_data[::-1].index(True))
    heads = list(filter(may_head, range(start)))
    if not heads:
        filled = (sum(map(bool, row.cells)) for row in rows)
        return None, next(at for at, count in enumerate(filled) if 2 * count > width or is_data[at])
    best = max(heads, key=merit)
    # What follows the header is data, however faulty, but for a row or two of units or types.
    after = best + 1
    last = min(start, best + 1 + _MOST_LEGENDS)
    while after < last and _is_legend(rows[after].cells, rows[start].cells, words[after]):
        after += 1
    return rows[best], after


def _heads_numbers(rows: list[Row]) -> bool:
    """Whether the first row is a header such as `id,2023,2024`, or the `,0,1` of pandas."""
    first = rows[0].cells[0]
    recurs = any(row.cells[0] == first for row in rows[1:])
    return not recurs and (not first or is_usual_name(first))


def _are_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell[:80]) for cell in cells)


def _is_legend(cells: list[str], data: list[str], words: int) -> bool:
    if any(cell and cell == other for cell, other in zip(cells, data, strict=False)):
        return False
    units = _are_units(cells) and (not cells[0] or not cells[-1].isalpha())
    return (words > 1 or (words == 1 and units)) and not any(map(is_datum, cells))
