"""A tool's own remarks among the rows, such as the line that `sar` writes at a restart."""

import re

import polars as pl

from rpe_fast.columns.values import NULL_WORDS
from rpe_fast.io.readers.csv.heading import is_datum
from rpe_fast.io.readers.csv.layout import Layout

_WORD = re.compile(r"[^\W\d_]{3}")
_MOST_SHARE = 0.2


def is_wordy(text: str) -> bool:
    """Whether a text reads as a phrase."""
    return " " in text.strip() and bool(_WORD.search(text[:200]))


def without_remarks(frame: pl.DataFrame, layout: Layout, remarks: list[str]) -> pl.DataFrame:
    """The rows of data. The text of the others is added to `remarks`."""
    measured = [at for at in layout.measured if at < frame.width]
    if not measured or frame.width < 2:
        return frame
    last = frame.to_series(measured[-1])
    # Only a row that lacks its last number can be a remark.
    suspects = last.str.contains(r"^[-+]?\d").fill_null(False).not_().arg_true()
    if suspects.is_empty():
        return frame
    rows = frame[suspects].with_row_index()
    odd = [_holds_words(pl.nth(at + 1)) for at in measured]
    alone = pl.sum_horizontal(pl.nth(range(1, frame.width + 1)).is_not_null()) == 1
    found = {
        suspects[index]: " ".join(filter(None, cells))[:80]
        for index, *cells in rows.filter(pl.any_horizontal(odd) | alone).iter_rows()
        if _is_remark(cells, measured)
    }
    if not found or len(found) > 1 + _MOST_SHARE * frame.height:
        return frame
    remarks += found.values()
    return frame.filter(~pl.int_range(frame.height, eager=True).is_in(list(found)))


def _holds_words(cell: pl.Expr) -> pl.Expr:
    return cell.str.contains(r"^[^\d]*\pL{3}") & ~cell.str.to_lowercase().is_in(NULL_WORDS)


def _is_remark(cells: list[str | None], measured: list[int]) -> bool:
    """Whether words stand where numbers or times belong, and the row is no faulty row of data."""
    filled = [(at, cell) for at, cell in enumerate(cells) if cell]
    given = [(at, cell) for at, cell in filled if at in measured and cell.lower() not in NULL_WORDS]
    if not given:  # A lone name is a row with no time and no value. A phrase is not.
        return len(filled) == 1 and len(_WORD.findall(filled[0][1])) > 1 and is_wordy(filled[0][1])
    words = [at for at, cell in given if _WORD.search(cell) and not _is_data(cell)]
    if len(words) == len(given):
        return len(given) > 1 or len(filled) < len(cells)
    # After its time and its words, such a line ends early.
    return bool(words) and words[-1] == filled[-1][0] < measured[-1] - 1


def _is_data(cell: str) -> bool:
    """Whether a cell is a number or a time, and not a time with a remark after it."""
    return is_datum(cell) and not re.search(r":\d\d\S*\s+(?:\S+\s+)?[^\W\d]{6}[^/]*$", cell)
