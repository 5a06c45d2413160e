"""Times as a user spells them, in `--since` and `--until`, to ticks and back."""

import contextlib
import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from rpe_fast.columns.roles import Columns, named
from rpe_fast.columns.times import NUMBER, ticks
from rpe_fast.columns.values import is_text
from rpe_fast.errors import InputError

EARLIEST = -(2**62)
LATEST = 2**62
_UNIT_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_OFFSET = r"\d:\d\d.*(Z|[+-]\d\d(:?\d\d)?)\s*$"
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
        is_date = dtype in (pl.Datetime, pl.Date) or (
            columns.time_format != NUMBER and (is_text(dtype) or columns.time_format is not None)
        )
        zone = None
        if is_date and columns.time_format not in _UNIT_DIGITS:
            zone = getattr(dtype, "time_zone", None) or ""
            if is_text(dtype):
                text = named(columns.time).cast(pl.String).head(1000)
                if frame.select(text.str.contains(_OFFSET).any()).collect().item():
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
        seconds = Fraction(tick, 10**self.columns.tick_digits)
        if self.is_date:
            with contextlib.suppress(OverflowError):
                moment = _EPOCH + int(seconds * 10**6) * _MICROSECOND
                return (moment if self.zone else moment.replace(tzinfo=None)).isoformat()
        seconds *= 10 ** _UNIT_DIGITS.get(self.columns.time_format or "", 0)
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

    def _ticks_in_unit(self) -> Fraction | None:
        """Where the column is a count of some unit, how many ticks that is."""
        second = Fraction(10**self.columns.tick_digits)
        time_format = self.columns.time_format
        if isinstance(self.dtype, pl.Datetime | pl.Duration):
            return second / int(10 ** _UNIT_DIGITS[self.dtype.time_unit])
        if self.dtype == pl.Date:
            return second * 86_400
        if self.dtype.is_integer() and (time_format == NUMBER or time_format in _UNIT_DIGITS):
            return second / int(10 ** _UNIT_DIGITS.get(time_format, 0))
        return None

    def _bound(self, name: str, bound: Any) -> int:
        seconds = self._seconds(name, bound) * 10**self.columns.tick_digits
        return max(EARLIEST, min(int(round(seconds)), LATEST))  # noqa: RUF046

    def _seconds(self, name: str, bound: Any) -> Fraction:
        text = str(bound).strip()
        if isinstance(bound, timedelta) and not self.is_date:
            return Fraction(bound // _MICROSECOND, 10**6)
        digits = _UNIT_DIGITS.get(self.columns.time_format or "") if self.is_date else 0
        with contextlib.suppress(ValueError):
            if digits is not None and math.isfinite(number := float(text)):
                return Fraction(int(text) if text.isdigit() else number) / int(10**digits)
        if self.is_date:
            with contextlib.suppress(ValueError, OverflowError):
                moment = datetime.fromisoformat(text)
                if name == "until" and len(text) <= len("2000-01-01"):
                    moment += timedelta(days=1) - _MICROSECOND
                if moment.tzinfo is None:
                    moment = moment.replace(tzinfo=ZoneInfo(self.zone) if self.zone else UTC)
                return Fraction((moment - _EPOCH) // _MICROSECOND, 10**6)
        wanted = "a time such as 2026-01-31 or '2026-01-31 14:00'" if self.is_date else "a number"
        raise InputError(
            f"{name} (--{name}) must be {wanted}, as {self.columns.time} is, not {bound!r}"
        )
