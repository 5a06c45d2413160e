"""What the time axis means to the seasons: whether it has days, on which clock, and the spans."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rpe_fast.errors import InputError
from rpe_fast.kernels.arrays import Ints
from rpe_fast.kernels.memory.settings import Calendar
from rpe_fast.options import Options

if TYPE_CHECKING:
    from rpe_fast.columns import Columns

_UTC = (None, "UTC", "Etc/UTC")
_HALF_HOUR = 1_800_000_000  # in microseconds; clocks change only on the hour or the half hour
_LAST_HALF_HOUR = 4_000_000  # in the 22nd century


class TimeUnits(NamedTuple):
    """How to read `Fleet.times`. With no `columns` they are plain numbers, and spans count rows."""

    columns: "Columns | None" = None
    zone: str | None = None  # the time column's own

    @property
    def day(self) -> int:
        """The ticks in a day; 0 where time is a plain count."""
        if (
            self.columns is None
            or self.columns.time is None
            or self.columns.time_format == "number"
        ):
            return 0
        return int(86_400 * 10**self.columns.tick_digits)


def follows_times(options: Options) -> bool:
    """With `step="rows"` the seasons count rows too, unless an option speaks of time."""
    speaks_of_time = (
        options.season not in ("auto", "off") or options.timezone or options.adapt_after
    )
    return options.step != "rows" or bool(speaks_of_time)


def calendar_of(options: Options, axis: TimeUnits) -> Calendar:
    """The seasons and `adapt_after` as the kernels take them."""
    day = float(axis.day)
    if options.timezone is not None and not day:
        raise InputError(
            "timezone (--timezone) needs a time column of dates: name one with --time, or give the "
            "unit of its numbers with --time-format"
        )
    seasons = [(day, 0.0), (7 * day, 0.0)] if options.season == "auto" else _seasons(options, axis)
    adapt_after = (0.0, 0.0)
    if options.adapt_after is not None:
        is_unit = axis.columns is not None and axis.columns.time_format in _NUMBER_FORMATS
        adapt_after = _span(options.adapt_after, axis, "adapt_after (--adapt-after)", not is_unit)
    short, long = (*seasons, (0.0, 0.0), (0.0, 0.0))[:2]
    return Calendar(
        day,
        *short,
        *long,
        *adapt_after,
        searches=options.season == "auto" and not day,
        changes_clock=bool(day) and short[0] == day and options.timezone is None,
    )


_NUMBER_FORMATS = ("number", "s", "ms", "us", "ns")


def _seasons(options: Options, axis: TimeUnits) -> list[tuple[float, float]]:
    """At most two seasons, the shorter first. One that fits whole into the next is left to it."""
    if options.season == "off":
        return []
    parts = options.season.split(",")
    seasons = sorted({_span(part, axis, "season (--season)", True) for part in parts})
    while len(seasons) > 2:
        shortest = sum(seasons[0])
        following = sum(seasons[1])
        if bool(seasons[0][0]) != bool(seasons[1][0]) or following % shortest:
            raise InputError(
                f"season (--season) takes two seasons, and more only if they fit whole into the "
                f"next longer one, not {options.season!r}"
            )
        del seasons[0]
    return seasons


def _span(text: str, axis: TimeUnits, option: str, counts_rows: bool) -> tuple[float, float]:
    """Ticks and rows, one of which is 0."""
    is_timed = axis.columns is not None and axis.columns.time is not None
    if text.strip().isdecimal() and int(text) and (counts_rows or not is_timed):
        return 0.0, float(min(int(text), 10**15))
    if axis.columns is None or not is_timed:
        raise InputError(
            f"{option} must be a number of rows where there is no time column, not {text!r}"
        )
    from rpe_fast.columns.times import span_ticks

    return float(span_ticks(text.strip(), axis.columns, option)), 0.0


def local_times(options: Options, axis: TimeUnits, times: Ints) -> Ints:
    """The times as the series' own clock shows them. A time with no zone is taken to be in UTC."""
    zone = options.timezone or axis.zone
    if zone in _UTC or not axis.day or not len(times):
        return times
    import polars as pl

    per_half_hour = axis.day // 48
    halves = np.clip(times // per_half_hour, -_LAST_HALF_HOUR, _LAST_HALF_HOUR)
    first, last = int(halves.min()), int(halves.max())
    by_table = last - first < len(times)
    instants = (np.arange(first, last + 1) if by_table else halves) * _HALF_HOUR
    try:
        local = pl.Series(instants).cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(zone)
    except pl.exceptions.PolarsError:
        raise InputError(
            f"timezone (--timezone) must be a name such as Europe/Berlin, not {zone!r}"
        ) from None
    seconds = (local.dt.replace_time_zone(None).to_physical().to_numpy() - instants) // 1_000_000
    offsets = seconds * (axis.day // 86_400)
    shifted: Ints = times + (offsets[halves - first] if by_table else offsets)
    return shifted
