"""Any time column as one Float64 axis, `at`, and the way back to what a person reads.

`at` is microseconds since 1970 for dates, and otherwise the column's own numbers (seconds for a
duration) or, with no time column, the row's number within its series.
"""

import math
import sys
from dataclasses import dataclass
from typing import Any

import polars as pl

from rpe_fast.columns import Columns, times
from rpe_fast.columns.bounds import HAS_OFFSET, holds_dates, not_a_time, seconds_of
from rpe_fast.columns.values import is_text
from rpe_fast.errors import InputError

MICROSECONDS = {"d": 86_400e6, "h": 3_600e6, "min": 60e6, "s": 1e6, "ms": 1e3, "µs": 1.0}
_WORDS = {
    **{"d": "day", "h": "hour", "min": "minute"},
    **{"s": "second", "ms": "millisecond", "µs": "microsecond"},
}
_PER_EPOCH_UNIT = {unit: 10.0 ** (6 - digits) for unit, digits in times.UNIT_DIGITS.items()}
_FORMATS = {"d": "%Y-%m-%d", "min": "%Y-%m-%d %H:%M", "s": "%Y-%m-%d %H:%M:%S"}
# The years 1 to 9999.
_PRINTABLE = (-62_135_596_800e6, 253_402_300_799e6)


@dataclass(frozen=True)
class TimeAxis:
    """How one scored data set tells the time."""

    columns: Columns
    dtype: pl.DataType
    is_date: bool
    zone: str | None

    @classmethod
    def of(cls, columns: Columns, sample: pl.Series) -> "TimeAxis":
        """The axis of a time column that begins with `sample`."""
        dtype = sample.dtype
        is_date = holds_dates(columns, dtype)
        is_utc = columns.time_format in _PER_EPOCH_UNIT or (
            is_text(dtype) and sample.cast(pl.String).str.contains(HAS_OFFSET).any()
        )
        return cls(columns, dtype, is_date, "UTC" if is_utc else getattr(dtype, "time_zone", None))

    @property
    def note(self) -> str:
        """What a reader must know to read a time."""
        if self.columns.time is None:
            return "row of the series, from 0"
        return self.zone or ("seconds" if self.dtype in (pl.Duration, pl.Time) else "")

    @property
    def title(self) -> str:
        """A title for a chart's axis."""
        if self.columns.time is None:
            return "row"
        return f"{self.columns.time} ({self.note})" if self.note else self.columns.time

    def at(self, time: pl.Expr) -> pl.Expr:
        """The time column on the axis."""
        if self.columns.time is None:
            return time.cast(pl.Float64)
        if self.dtype == pl.Datetime:
            return time.dt.epoch("us").cast(pl.Float64)
        ticks = time.map_batches(
            lambda part: times.ticks(part, self.columns), pl.Int64, is_elementwise=True
        )
        return self.of_ticks(ticks)

    def of_ticks(self, ticks: pl.Expr) -> pl.Expr:
        """Scoring's ticks on the axis."""
        digits = self.columns.tick_digits - (6 if self.is_date else 0)
        return ticks.cast(pl.Float64) / 10.0**digits

    def time(self, at: pl.Expr) -> pl.Expr:
        """The reverse of `at`, for a time that no row has. Dates as text come out in ISO 8601."""
        pattern = self.columns.time_format or ""
        if self.dtype == pl.Datetime:
            own = at.cast(pl.Int64).cast(pl.Datetime("us", self.zone))
        elif self.dtype == pl.Date:
            own = self.shown(at)
        elif self.dtype in (pl.Duration, pl.Time):
            own = (at * 1e9).round().cast(pl.Int64)
            own = own.cast(pl.Duration("ns")) if self.dtype == pl.Duration else own
        elif self.is_date and pattern not in _PER_EPOCH_UNIT:
            is_plain = "%" in pattern and "z" not in pattern
            own = self.shown(at).dt.to_string(
                pattern if is_plain else "%FT%T%.f" + "Z" * bool(self.zone)
            )
        else:
            own = at / (_PER_EPOCH_UNIT[pattern] if self.is_date else 1)
        return own.cast(self.dtype, strict=False)

    def shown(self, at: pl.Expr) -> pl.Expr:
        """Dates as the clock on the data's wall shows them; numbers as they are."""
        if not self.is_date:
            return at
        dates = at.clip(*_PRINTABLE).round().cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
        return dates.dt.convert_time_zone(self.zone or "UTC").dt.replace_time_zone(None)

    def plotted(self, at: pl.Expr) -> pl.Expr:
        """Like `shown`, with dates in milliseconds, as a browser counts them."""
        return self.shown(at).dt.epoch("us") / 1000 if self.is_date else at

    def offset(self, at: float) -> float:
        """How far the data's clock is ahead of the axis at some time."""
        if not self.is_date or not _PRINTABLE[0] < at < _PRINTABLE[1]:
            return 0.0
        return float(pl.select(self.shown(pl.lit(at)).dt.epoch("us")).item() - round(at))

    def texts(self, at: pl.Series) -> list[str]:
        """Times as text, all as short as the finest of them allows."""
        if not self.is_date:
            return [f"{number:.15g}" for number in at]
        dates = pl.select(self.shown(pl.lit(at))).to_series()
        for unit, pattern in _FORMATS.items():
            if (dates.to_physical() % int(MICROSECONDS[unit]) == 0).all():
                return dates.dt.to_string(pattern).to_list()
        return dates.dt.to_string(_FORMATS["s"] + "%.f").to_list()

    def length(self, span: float) -> str:
        """A length of the axis as text."""
        if not self.is_date:
            noun = "row" if self.columns.time is None else "time unit"
            return f"{span:,.15g} {noun}{'' if span == 1 else 's'}"
        unit = next((unit for unit, size in MICROSECONDS.items() if span >= size), "µs")
        count = span / MICROSECONDS[unit]
        return f"{count:,g} {_WORDS[unit]}{'' if count == 1 else 's'}"

    def seconds(self, span: pl.Expr) -> pl.Expr:
        """A length of the axis in seconds, or in its own units if it has plain numbers."""
        return span / MICROSECONDS["s"] if self.is_date else span

    @property
    def day(self) -> float | None:
        """The length of a day on the axis, where that is known."""
        if self.is_date:
            return MICROSECONDS["d"]
        return 86_400.0 if self.dtype in (pl.Duration, pl.Time) else None

    def brief(self, span: float) -> str:
        """A length of the axis in at most two units, as in "2h 5min". Empty for no length."""
        if not span or not self.is_date:
            return f"{span:,.6g}" if span else ""
        units = [unit for unit, size in MICROSECONDS.items() if span >= size][:2] or ["µs"]
        parts = []
        for unit in units:
            count, span = divmod(span, MICROSECONDS[unit])
            parts += [f"{count:,.0f}{unit}"] if count else []
        return " ".join(parts)

    def between(self, since: Any, until: Any) -> tuple[float, float]:
        """The ends of a user's time range. A date alone stands for its whole day."""
        first = -math.inf if since is None else self.place(since, "since (--since)")
        last = math.inf if until is None else self.place(until, "until (--until)", is_end=True)
        if first > last:
            raise InputError(f"since ({since}) is after until ({until}): swap them")
        return first, last

    def place(self, bound: Any, name: str, *, is_end: bool = False) -> float:
        """A time that a user wrote, on the axis. `name` says where, should it be no time."""
        seconds = seconds_of(bound, self.columns, self.is_date, self.zone, is_end=is_end)
        if seconds is None:
            raise not_a_time(bound, name, self.is_date, self.title)
        at = seconds * (10**6 if self.is_date else 1)
        return float(at) if abs(at) < sys.float_info.max else math.inf * (1 if at > 0 else -1)
