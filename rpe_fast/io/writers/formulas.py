"""Text that a spreadsheet would run as a formula, kept as text in CSV by a leading apostrophe."""

import logging

import polars as pl

from rpe_fast.columns import frame_of, listed, named
from rpe_fast.columns.values import is_text
from rpe_fast.support.terminal import plain

_FORMULA = r"^(?:\s*[-+=@＝＋－＠]|[\t\r])"
# A signed number, with or without a unit, and a lone dash are no formulas.
_HARMLESS = r"(?i)^[-+]+$|^[-+](?:[\d.,]+(?:e[-+]?\d+)?(?: ?%| [a-z°µ/]{1,10})?|inf|infinity|nan)$"
_log = logging.getLogger("rpe_fast")


def _is_formula(text: pl.Series) -> pl.Series:
    found = text.str.contains(_FORMULA)
    return found & ~text.str.contains(_HARMLESS) if found.any() else found


class Quoter:
    """Quotes the formulas in the frames of one output, and warns at the first."""

    def __init__(self) -> None:
        self._has_warned = False

    def __call__(self, frame: pl.DataFrame) -> pl.DataFrame:
        """`frame` with its text as String, and an apostrophe before each formula or such name."""
        names = self._quoted(pl.Series(frame.columns, dtype=pl.String))
        columns = (self._quoted(own) if is_text(own.dtype) else own for own in frame)
        return frame_of([own.alias(name) for own, name in zip(columns, names, strict=True)])

    def _quoted(self, column: pl.Series) -> pl.Series:
        text = column.alias("").cast(pl.String)
        if (
            column.dtype != pl.String
            and not _is_formula(column.alias("").unique().cast(pl.String)).any()
        ):
            return text
        found = _is_formula(text).fill_null(False)
        if not found.any():
            return text
        if not self._has_warned:
            self._has_warned = True
            _log.warning(
                plain(
                    f"a spreadsheet would run text such as {listed(text.filter(found)[:1])}, so "
                    "the CSV has an apostrophe before it: pass --raw-text to write it as it is"
                )
            )
        return ("'" + text).zip_with(found, text)


def unquoted(frame: pl.LazyFrame) -> pl.LazyFrame:
    """A CSV that `Quoter` wrote, with its text as it was."""
    pattern = rf"^'({_FORMULA[1:]})"
    schema = frame.collect_schema()
    texts = (name for name, dtype in schema.items() if dtype == pl.String)
    frame = frame.with_columns(named(name).str.replace(pattern, "${1}") for name in texts)
    names = pl.Series(schema.names(), dtype=pl.String).str.replace(pattern, "${1}")
    pairs = zip(schema, names, strict=True)
    return frame.rename({old: new for old, new in pairs if new not in schema})
