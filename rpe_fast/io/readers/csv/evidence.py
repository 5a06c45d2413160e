"""The type of each CSV column, inferred from all of its cells in all of the files.

A column stays text unless every cell fits another type, so no cell is lost to a guess.
"""

import logging
import re
from collections.abc import Callable, Mapping

import polars as pl

from rpe_fast.columns import dates, orders, yearless
from rpe_fast.columns.values import trimmed
from rpe_fast.errors import InputError
from rpe_fast.io.readers.csv.numerals import Numerals
from rpe_fast.support.terminal import plain

Conversion = Callable[[pl.Series], pl.Series]
_log = logging.getLogger("rpe_fast")


def _present(text: pl.Series) -> pl.Series:
    """Null for each word that says that there is no value."""
    if not text.str.contains(r"^[^0-9]*$|^#").any():
        return text
    return pl.select(trimmed(pl.lit(text))).to_series()


class Evidence:
    """The types that all the cells of a column so far would fit."""

    def __init__(self, is_id: bool, time_format: str | None, unit: str | None = None) -> None:
        self.is_id = is_id
        self.filled = False
        self.numerals = Numerals(earlier_unit=unit)
        self.boolean = self.time_of_day = not is_id
        given = time_format in dates.ORDERS or "%" in (time_format or "")
        self.formats: list[str | None] = [time_format] if given else [None, *dates.ORDERS]
        self.zoned = self.clocked = False
        self.outline = pl.Series(dtype=pl.String)
        self.clocks: set[str] = set()

    def see(self, text: pl.Series) -> None:
        """Take in more cells."""
        text = text.drop_nulls()
        if self.is_id:
            # Only where no two ids become one, and each can be spelled as before.
            if not text.cast(pl.Int64, strict=False).cast(pl.String).equals(text):
                self.numerals.marks.clear()
            self.formats.clear()
        if not (self.numerals.marks or self.boolean or self.time_of_day or self.formats):
            return
        text = _present(text).drop_nulls()
        if text.is_empty():
            return
        self.filled = True
        self.numerals.see(text)
        self.boolean = self.boolean and text.str.contains("(?i)^(true|false)$").all()
        self.time_of_day = self.time_of_day and text.str.contains(dates.TIME_OF_DAY).all()
        if self.time_of_day and len(self.clocks) < 2:
            self.clocks.update(text.unique().head(2))
        if self.numerals.marks or not text.head(100).str.contains(r"\d\d").all():
            self.formats.clear()
        if self.formats and yearless.lacks_year(text.head(1000), self.formats[0]):
            self.formats.clear()  # The year is chosen once the time column is known.
        if self.formats and len(text) > 1000:
            self._see_dates(text.head(1))
        if self.formats:
            self._see_dates(text.unique())

    def _see_dates(self, text: pl.Series) -> None:
        def fits(way: str | None) -> bool:
            return not dates.parse_dates(text, way).has_nulls()

        if text.str.contains(r"[.,]\d{6}0*[1-9]").any():
            self.formats.clear()  # Finer than a microsecond.
        elif self.formats[0] is not None or not fits(None):
            self.formats = [way for way in self.formats if way and fits(way)]
        if len(self.formats) > 1 and None not in self.formats:
            self.outline = orders.outline(pl.concat([self.outline, text]))
        self.zoned |= dates.has_zone(text)
        self.clocked |= text.str.contains(r"(?i):|\d[t _]\d\d\d*($|[.hz])|[ap]\.?m\.?$").any()

    def infer_order(self, is_intraday: bool = False) -> None:
        """Once all the cells are seen, drop the orders that fit each of them but not the whole."""
        if len(self.formats) > 1 and None not in self.formats:
            ways = orders.possible(self.outline, is_intraday)
            self.formats = [way for way in self.formats if way in ways] or self.formats

    def conversion(self, mark: str) -> Conversion | None:
        """What turns the column into its type; None where that is text."""
        if not self.filled:
            return None
        if self.numerals.marks:
            mark = mark if mark in self.numerals.marks else min(self.numerals.marks)
            return lambda text: self.numerals.parsed(_present(text), mark)
        if self.boolean:
            return lambda text: _present(text).str.to_lowercase() == "true"
        return self._as_dates if self.is_dated else None

    @property
    def is_dated(self) -> bool:
        """Whether the cells are dates, and there is one way to read them."""
        return self.filled and (len(self.formats) == 1 or None in self.formats)

    @property
    def order(self) -> str | None:
        """The order of day, month and year that the dates are read in, if any."""
        return self.formats[0] if self.is_dated and self.formats[0] in dates.ORDERS else None

    def _as_dates(self, text: pl.Series) -> pl.Series:
        stamps = dates.parse_dates(text, self.formats[0])
        if not self.clocked and not re.search("%[HIklTRXrcs+]", self.formats[0] or ""):
            return stamps.dt.date()
        return stamps.dt.replace_time_zone("UTC") if self.zoned else stamps


def split_time(columns: Mapping[str, Evidence]) -> tuple[str, str] | None:
    """The columns of the day and of the time of day, where only those two tell the time."""
    days = [name for name, column in columns.items() if column.filled and column.formats]
    clocks = [name for name, column in columns.items() if column.filled and column.time_of_day]
    if len(days) != 1 or len(clocks) != 1 or columns[days[0]].clocked:
        return None
    day = columns[days[0]]
    day.infer_order(is_intraday=len(columns[clocks[0]].clocks) > 1)
    if not day.is_dated:
        raise InputError(f"column {days[0]!r} {orders.doubt([way for way in day.formats if way])}")
    return days[0], clocks[0]


def conversions(
    columns: Mapping[str, Evidence], source: str, separator: str, decimal: str | None
) -> dict[str, Conversion]:
    """How to convert each column that is not text."""
    for column in columns.values():
        column.numerals.drop_if_labels()
    shown = {name: column.numerals.shown_mark() for name, column in columns.items()}
    elsewhere = {mark for mark in shown.values() if mark}
    found = {}
    for name, column in columns.items():
        column.infer_order()
        mark = decimal or shown[name]
        cell = column.numerals.doubtful
        if separator == "," and column.numerals.plain:
            mark = decimal or "."
        if mark is None and len(elsewhere) == 1:
            mark = min(elsewhere)
        if mark is None and cell and column.numerals.marks:
            mark = _usual_mark(f"{source}: {cell!r} in column {name!r}", cell, separator)
        if conversion := column.conversion(mark or "."):
            found[name] = conversion
    return found


def _usual_mark(place: str, cell: str, separator: str) -> str:
    """The decimal mark that goes with the separator, for a column of cells such as 1,234."""
    usual = {",": ".", ";": ","}.get(separator)
    if "." in cell and usual != ",":
        return "."
    if "," in cell and usual:
        reading, other = ("thousands", ",") if usual == "." else ("decimals", ".")
        _log.warning(plain(f"{place} is read as {reading}: pass --decimal '{other}' if it is not"))
        return usual
    raise InputError(
        f"{place} could have decimals or thousands, and no other cell settles it: "
        "pass --decimal '.' or --decimal ','"
    )
