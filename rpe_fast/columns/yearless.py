"""Times with no year, such as syslog's `Jan 15 10:00:00`.

The rows are taken to span less than a year, which starts after the longest gap between their days.
That start is kept in the time format, as `since=2024-12-20`, so that every batch reads alike.
"""

import calendar
import logging
import re
from datetime import date, timedelta

import numpy as np
import polars as pl

from rpe_fast.columns import dates, orders
from rpe_fast.errors import InputError

_FORMAT = re.compile(r"year=(?P<year>[12]\d{3})|since=(?P<start>\d{4}-\d\d-\d\d)(?: (?P<how>.+))?")
_DAY = r"(?:\pL{3,9}\.? +\d\d?|\d\d?\.?[ -]\pL{3,9}\.?|\d\d?[/.-]\d\d?\.?)"
_STAMP = rf"^\s*((?:\pL{{3}},? )?{_DAY}),?((?: +\d\d?:\d\d[\d:.,]*(?: ?[aApP][mM])?)?)\s*$"
_LEAP_YEAR = 2000
_log = logging.getLogger("rpe_fast")


def is_format(time_format: object) -> bool:
    """Whether a time format is one that supplies a year."""
    return isinstance(time_format, str) and bool(_FORMAT.fullmatch(time_format))


def lacks_year(text: pl.Series, time_format: str | None) -> bool:
    """Whether most of these texts are dates with no year."""
    how = _how(time_format)
    if how and "%" in how:
        return bool(re.search("%-?[dej]", how)) and not re.search("%[YyCGgFDsxcv+]", how)
    text = text.drop_nulls().head(1000).cast(pl.String).alias("")
    parts = text.str.extract_groups(_STAMP).struct.unnest().drop_nulls()
    if 2 * parts.height <= len(text):
        return False
    days, clocks = parts.get_columns()
    if (clocks == "").all():
        # `Jan 15` is also January 2015, but months would not count up in the number.
        months = days.unique(maintain_order=True).str.extract(r"\pL{3}", 0).drop_nulls()
        if 2 * (months == months.shift()).sum() <= len(months):
            return False
    return any(2 * _in_leap_year(text, way).count() > len(text) for way in dates.ORDERS[:2])


def infer_format(distinct: pl.Series, given: str | None) -> str:
    """The format that puts these times in the year `given`, or else in the latest that is past."""
    how = _how(given) or _order(distinct)
    days = _in_leap_year(distinct, how).dt.date().drop_nulls().unique().sort().to_list()
    days = days or [date(_LEAP_YEAR, 1, 1)]
    gaps = np.diff([day.toordinal() for day in days], prepend=days[-1].toordinal() - 366)
    first, last = days[gaps.argmax()], days[gaps.argmax() - 1]
    found = _FORMAT.fullmatch(given or "")
    if found and found["year"]:
        year = int(found["year"])
    else:
        tomorrow = date.today() + timedelta(days=1)
        year = tomorrow.year - (last > tomorrow.replace(year=_LEAP_YEAR)) - (last < first)
        leap_day = date(_LEAP_YEAR, 2, 29)
        while leap_day in days and not calendar.isleap(year + (leap_day < first)):
            year -= 1
        _log.warning(
            f"the times have no year, and are taken to start in {year}: "
            f"pass --time-format year={year - 1} for another"
        )
    return f"since={year}-{first:%m-%d}" + (f" {how}" if how else "")


def parse_dates(text: pl.Series, time_format: str | None) -> pl.Series:
    """Text as Datetime, under a format from `infer_format`; null where it is no date."""
    found = _FORMAT.fullmatch(time_format or "")
    assert found is not None
    start = found["start"] or f"{found['year']}-01-01"
    stamps = _in_leap_year(text, found["how"])
    distinct = stamps.drop_nulls().unique()
    rest = distinct.dt.to_string("-%m-%d %H:%M:%S%.6f")
    years = (rest < start[4:]).cast(pl.Int32) + int(start[:4])
    moved = (years.cast(pl.String) + rest).str.to_datetime("%F %T%.f", time_unit="us", strict=False)
    if distinct.is_empty():
        return stamps
    return stamps.replace_strict(distinct, moved, default=None, return_dtype=pl.Datetime("us"))


def _how(time_format: str | None) -> str | None:
    """The order of day and month, or the pattern, within a time format."""
    if found := _FORMAT.fullmatch(time_format or ""):
        return found["how"]
    return time_format if time_format in dates.ORDERS or "%" in (time_format or "") else None


def _order(text: pl.Series) -> str | None:
    """For dates such as 01/02: the order that reads more of them."""
    if not text.cast(pl.String).str.contains(r"^\s*\d\d?[/.-]\d").any():
        return None
    counts = {way: _in_leap_year(text, way).count() for way in dates.ORDERS[:2]}
    if len(set(counts.values())) == 1:
        raise InputError(f"the time {text.drop_nulls()[0]!r} {orders.doubt(list(counts))}")
    return max(counts, key=counts.__getitem__)


def _in_leap_year(text: pl.Series, how: str | None) -> pl.Series:
    text = text.cast(pl.String)
    if how and "%" in how:
        return dates.parse_dates(f"{_LEAP_YEAR} " + text.str.strip_chars(), f"%Y {how}")
    return dates.parse_dates(text.str.replace(_STAMP, f"${{1}} {_LEAP_YEAR}${{2}}"), how)
