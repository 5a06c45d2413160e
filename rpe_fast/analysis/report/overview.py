"""The fleet over time: how many series had an event in each interval."""

import math
from typing import Any

import numpy as np
import polars as pl

from rpe_fast.analysis.events.search import Search
from rpe_fast.analysis.scored.timeaxis import MICROSECONDS

_MOST_BARS = 240
_ROUND_DURATIONS = sorted(
    count * MICROSECONDS[unit]
    for unit, counts in {
        "s": (1, 2, 5, 10, 15, 30),
        "min": (1, 2, 5, 10, 15, 30),
        "h": (1, 2, 3, 6, 12),
        "d": (1, 2, 7, 14, 30, 91, 365),
    }.items()
    for count in counts
)


class Overview:
    """The intervals of the chart, and how many series ran and had an event in each."""

    def __init__(self, search: Search) -> None:
        series = search.series.drop_nulls("first")
        first, last, step = series.select(
            pl.col("first").min(), pl.col("last").max(), pl.col("step").median()
        ).row(0)
        self.first = min(max(first or 0.0, search.since), search.until)
        self.last = max(min(last or 0.0, search.until), self.first)
        least = max((self.last - self.first) / _MOST_BARS, 0.99 * (step or 1.0))
        self.width = _round_width(least, search.scored.axis.is_date)
        on_the_clock = self.first + search.scored.axis.offset(self.first)
        self._origin = self.first - on_the_clock % self.width
        self._bars = int((self.last - self._origin) // self.width) + 1
        self._axis = search.scored.axis
        spans = series.filter(pl.col("last") >= self.first, pl.col("first") <= self.last)
        self._running = self._counts(spans.select(start=self._bar("first"), end=self._bar("last")))

    def as_dict(self, events: pl.DataFrame) -> dict[str, Any]:
        """What the page draws. A series counts once in an interval, for its earliest event."""
        edges = self._origin + self.width * np.arange(self._bars + 1.0)
        counted_until = self._bar("end_at").cum_max().shift(fill_value=-1).over("series")
        spans = (
            events.filter(pl.col("end_at") >= self.first, pl.col("start_at") <= self.last)
            .sort("start_at")
            .select(
                side=pl.col("direction").fill_null("silent"),
                start=pl.max_horizontal(self._bar("start_at"), counted_until + 1),
                end=self._bar("end_at"),
            )
            .filter(pl.col("start") <= pl.col("end"))
        )
        return {
            "edges": pl.select(self._axis.plotted(pl.lit(edges))).to_series().to_list(),
            "running": self._running,
            **{side: self._counts(spans.filter(side=side)) for side in ("up", "down", "silent")},
        }

    def _counts(self, spans: pl.DataFrame) -> list[int]:
        """How many spans, from the interval `start` to the interval `end`, hold each interval."""
        begun = np.bincount(spans["start"], minlength=self._bars + 1)
        ended = np.bincount(spans["end"] + 1, minlength=self._bars + 1)
        counts: list[int] = (begun - ended).cumsum()[:-1].tolist()
        return counts

    def _bar(self, column: str) -> pl.Expr:
        bar = ((pl.col(column) - self._origin) / self.width).floor()
        return bar.clip(0, self._bars - 1).cast(pl.Int64)


def _round_width(least: float, is_date: bool) -> float:
    """The shortest round length of at least `least`."""
    if is_date and _ROUND_DURATIONS[0] / 2 < least <= _ROUND_DURATIONS[-1]:
        return float(next(width for width in _ROUND_DURATIONS if width >= least))
    power = 10.0 ** math.floor(math.log10(least))
    return next(digit * power for digit in (1, 2, 5, 10, 20) if digit * power >= least)
