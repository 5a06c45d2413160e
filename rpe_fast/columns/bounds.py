"""Times as a user spells them, in `--since` and `--until`, to ticks and back."""

import contextlib
import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import polars as pl

from rpe_fast.columns.roles import Columns, named
from rpe_fast.columns.times import NUMBER, UNIT_DIGITS, ticks
from rpe_fast.columns.values import is_text
from rpe_fast.errors import InputError

if TYPE_CHECKING:
    from fractions import Fraction

EARLIEST = -(2**62)
LATEST = 2**62
HAS_OFFSET = r"\d:\d\d.*(Z|[+-]\d\d(:?\d\d)?)\s*$"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class TimeScale:
    """How a time column relates to ticks. `zone` is "" for dates that name none."""

    columns: Columns
    dtype: pl.DataType
    is_date: bool
    zone: str | None

    @classmethod
    def of(cls, columns: Columns, frame: pl.LazyFrame) -> "TimeScale":
        """The scale of a frame's time column."""
        assert columns.time is not None
        dtype = frame.collect_schema()[columns.time]
        is_date = holds_dates(columns, dtype)
        zone = None
        if is_date and columns.time_format not in UNIT_DIGITS:
            zone = getattr(dtype, "time_zone", None) or ""
            if is_text(dtype):
                text = named(columns.time).cast(pl.String).head(1000)
                if frame.select(text.str.contains(HAS_OFFSET).any()).collect().item():
                    zone = "UTC"
        return cls(columns, dtype, is_date, zone)

    def seconds(self, count: float) -> int:
        """So many seconds, in ticks."""
        return int(count * 10**self.columns.tick_digits)

    def bounds(self, since: Any, until: Any) -> tuple[int, int]:
        """The first and last tick of a user's range. A date alone stands for its whole day."""
        first = EARLIEST if since is None else self._bound("since", since)
        last = LATEST if until is None else self._bound("until", until)
        if first > last:
            raise InputError(f"since ({since}) is after until ({until}): swap them")
        return first, last

    def spelled(self, tick: int) -> str:
        """A time as `bounds` takes it."""
        seconds = _exact(tick) / _exact(10**self.columns.tick_digits)
        if self.is_date:
            with contextlib.suppress(OverflowError):
                moment = _EPOCH + int(seconds * 10**6) * _MICROSECOND
                return (moment if self.zone else moment.replace(tzinfo=None)).isoformat()
        seconds *= 10 ** UNIT_DIGITS.get(self.columns.time_format or "", 0)
        return str(seconds if seconds.denominator == 1 else float(seconds))

    def within(self, first: int, last: int) -> pl.Expr:
        """Which rows lie between two ticks, in a form that lets a scan skip row groups."""
        columns = self.columns
        assert columns.time is not None
        time = named(columns.time)
        unit = self._ticks_in_unit()
        if unit is None:
            as_ticks = time.map_batches(lambda t: ticks(t, columns), pl.Int64, is_elementwise=True)
            return as_ticks.is_between(first, last)
        most = 2**31 - 1 if self.dtype == pl.Date else 2**63 - 1
        ends = math.ceil(first / unit), math.ceil((last + 1) / unit) - 1
        low, high = (pl.lit(max(-most, min(end, most)), pl.Int64) for end in ends)
        if self.dtype.is_temporal():
            low, high = low.cast(self.dtype), high.cast(self.dtype)
        return (time >= low) & (time <= high)

    def _ticks_in_unit(self) -> "Fraction | None":
        """Where the column is a count of some unit, how many ticks that is."""
        second = _exact(10**self.columns.tick_digits)
        time_format = self.columns.time_format
        if isinstance(self.dtype, pl.Datetime | pl.Duration):
            return second / int(10 ** UNIT_DIGITS[self.dtype.time_unit])
        if self.dtype == pl.Date:
            return second * 86_400
        if self.dtype.is_integer() and (time_format == NUMBER or time_format in UNIT_DIGITS):
            return second / int(10 ** UNIT_DIGITS.get(time_format, 0))
        return None

    def _bound(self, name: str, bound: Any) -> int:
        seconds = seconds_of(bound, self.columns, self.is_date, self.zone, is_end=name == "until")
        if seconds is None:
            raise not_a_time(bound, f"{name} (--{name})", self.is_date, str(self.columns.time))
        return max(EARLIEST, min(int(round(seconds * 10**self.columns.tick_digits)), LATEST))  # noqa: RUF046


def holds_dates(columns: Columns, dtype: pl.DataType) -> bool:
    """Whether a time column of this type stands for dates, and not for plain numbers."""
    return dtype in (pl.Datetime, pl.Date) or (
        columns.time_format != NUMBER and (is_text(dtype) or columns.time_format is not None)
    )


def seconds_of(
    bound: Any, columns: Columns, is_date: bool, zone: str | None, *, is_end: bool
) -> "Fraction | None":
    """A time that a user wrote, in seconds since 1970 or the column's own numbers; None if none.

    At the end of a range, a date alone stands for the last moment of its day.
    """
    text = str(bound).strip()
    if isinstance(bound, timedelta) and not is_date:
        return _exact(bound // _MICROSECOND) / 10**6
    digits = UNIT_DIGITS.get(columns.time_format or "") if is_date else 0
    with contextlib.suppress(ValueError):
        if digits is not None and math.isfinite(number := float(text)):
            return _exact(int(text) if text.isdigit() else number) / int(10**digits)
    if is_date:
        with contextlib.suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text)
            if is_end and len(text) <= len("2000-01-01"):
                moment += timedelta(days=1) - _MICROSECOND
            if moment.tzinfo is None:
                moment = moment.replace(tzinfo=ZoneInfo(zone) if zone else UTC)
            return _exact((moment - _EPOCH) // _MICROSECOND) / 10**6
    return None


def not_a_time(bound: Any, name: str, is_date: bool, column: str) -> InputError:
    """The error for a `bound` that `seconds_of` cannot read. `name` says where it stood."""
    wanted = "a time such as 2026-01-31 or '2026-01-31 14:00'" if is_date else "a number"
    return InputError(f"{name} must be {wanted}, as {column} is, not {bound!r}")


def _exact(number: float) -> "Fraction":
    from fractions import Fraction  # A run with no time range is spared this import.

    return Fraction(number)
