"""The rows that `since` and `until` ask for, and the earlier ones that are read to learn from."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from rpe_fast.columns import Columns
from rpe_fast.columns.bounds import EARLIEST, LATEST, TimeScale
from rpe_fast.columns.grouping import group_frame
from rpe_fast.columns.times import span_ticks, ticks
from rpe_fast.errors import InputError
from rpe_fast.options import Options

_DAY = 86_400
_CYCLES = 5
# With plain numbers for times, five weeks are taken to be this many rows: those at 5 minutes.
_ROWS_FOR_WEEKS = 10_080
_SAMPLE_ROWS = 1 << 20


@dataclass(frozen=True)
class Asked:
    """The arguments `since`, `until` and `history`. It is false if none was given."""

    since: Any = None
    until: Any = None
    history: Any = None

    def __post_init__(self) -> None:
        if self.history is not None and self.since is None:
            raise InputError("history (--history) is how far before --since to read: add --since")

    def __bool__(self) -> bool:
        return self.since is not None or self.until is not None


class Period(NamedTuple):
    """In ticks: rows from `read_from` are scored, and those from `first` to `last` are written."""

    read_from: int
    first: int
    last: int

    @classmethod
    def at_least(cls, asked: Asked, scale: TimeScale, options: Options) -> "Period":
        """The period with as much history as is needed whatever the rows' step."""
        first, last = scale.bounds(asked.since, asked.until)
        history = default_history(options, scale, step=0)
        if asked.history is not None:
            history = _given_history(str(asked.history), scale.columns)
        return cls(max(first - history, EARLIEST), first, last)

    @classmethod
    def of(cls, asked: Asked, frame: pl.LazyFrame, columns: Columns, options: Options) -> "Period":
        """The period of a frame, which must hold at least the rows of `at_least`."""
        if columns.time is None:
            raise InputError("--since and --until need a time column: name one with --time")
        scale = TimeScale.of(columns, frame)
        period = cls.at_least(asked, scale, options)
        if asked.history is not None or asked.since is None:
            return period
        sample = frame.filter(scale.within(period.read_from, period.last)).head(_SAMPLE_ROWS)
        step = _usual_step(columns.needed(sample).collect(engine="streaming"), columns)
        history = LATEST if step is None else default_history(options, scale, step)
        return period._replace(read_from=max(period.first - history, EARLIEST))

    def holds(self, frame: pl.DataFrame, columns: Columns) -> pl.Series:
        """Which rows are to be written."""
        assert columns.time is not None
        times = ticks(frame[columns.time], columns)
        return times.is_between(self.first, self.last).fill_null(False)


def default_history(options: Options, scale: TimeScale, step: int) -> int:
    """The ticks before `since` that let rows `step` apart be scored as in a run over everything.

    That is five cycles of the longest season, and no fewer rows than the warm-up and two fits take.
    """
    rows = options.warmup + 2 * options.max_train
    span = scale.seconds(2 * _DAY) if scale.is_date else 0
    for season in options.season.split(","):
        if season == "auto" and scale.is_date:
            span = scale.seconds(_CYCLES * 7 * _DAY)
        elif season == "auto":
            rows = max(rows, _ROWS_FOR_WEEKS)
        elif season.strip().isdigit():
            rows = max(rows, _CYCLES * int(season))
        elif season != "off":
            span = max(span, _CYCLES * span_ticks(season, scale.columns, "season (--season)"))
    return max(span, rows * step)


def _given_history(history: str, columns: Columns) -> int:
    if history == "all":
        return 2 * LATEST
    return 0 if history == "0" else span_ticks(history, columns, "history (--history)", "all, ")


def _usual_step(rows: pl.DataFrame, columns: Columns) -> int | None:
    """The mean time between the rows of the median series; None where none has two times."""
    grouped = group_frame(rows, columns)
    groups = grouped.groups
    steps = np.diff(groups.offsets) - groups.repeated - 1
    if grouped.times is None or not (steps > 0).any():
        return None
    starts = groups.offsets[:-1][steps > 0]
    earliest = grouped.times[starts if groups.order is None else groups.order[starts]]
    return int(np.median((groups.latest[steps > 0] - earliest) / steps[steps > 0]))
