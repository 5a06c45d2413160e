"""The fleet over time: how many series were flagged in each interval."""

import math
from typing import Any

import numpy as np
import polars as pl

from rpe_fast.analysis.events.table import Search
from rpe_fast.analysis.scored.timeaxis import MICROSECONDS

_MOST_BARS = 240
_BURSTS, _EVENTS_A_BURST = 4, 10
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
    """Counts the series flagged in each interval, and remembers each interval's worst events."""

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
        bars = int((self.last - self._origin) // self.width) + 1
        self._counts = np.zeros((2, bars), np.int64)
        self._worst: list[pl.DataFrame] = []
        spans = series.filter(pl.col("last") >= self.first, pl.col("first") <= self.last)
        begun, ended = (
            np.bincount(ends.to_numpy(), minlength=bars + 1)
            for ends in spans.select(self._bar("first"), self._bar("last") + 1)
        )
        self._running = (begun - ended).cumsum()[:bars]

    def add(self, flagged: pl.DataFrame, events: pl.DataFrame) -> None:
        """Take in the flagged rows of some whole series, and their events."""
        is_down = pl.col("residual").get(pl.col("score").arg_max()) < 0
        seen = (
            flagged.filter(pl.col("at").is_between(self.first, self.last))
            .group_by("series", bar=self._bar("at"))
            .agg(side=is_down.cast(pl.Int64).fill_null(0))
        )
        np.add.at(self._counts, (seen["side"].to_numpy(), seen["bar"].to_numpy()), 1)
        self._worst = [self._worst_of_bars(pl.concat([*self._worst, events]))]

    def bursts(self) -> list[int]:
        """The intervals in which a far larger share of the running series was flagged than usual.

        The fullest comes first, and stands for its neighbours.
        """
        totals, is_running = self._counts.sum(axis=0), self._running > 0
        if not is_running.any():
            return []
        usual = self._running * np.median(totals[is_running] / self._running[is_running])
        is_burst = totals >= 2 * usual + 4 * np.sqrt(usual + 1)
        runs = np.split(np.arange(len(totals)), np.flatnonzero(np.diff(is_burst)) + 1)
        fullest = [int(run[totals[run].argmax()]) for run in runs if is_burst[run[0]]]
        return sorted(fullest, key=lambda bar: -totals[bar])[:_BURSTS]

    def burst_events(self) -> list[pl.DataFrame]:
        """The worst events of the bursts, which may be too mild to rank on their own."""
        return [part.filter(self._bar("peak_at").is_in(self.bursts())) for part in self._worst]

    def as_dict(self, search: Search) -> dict[str, Any]:
        """What the page draws."""
        edges = self._origin + self.width * np.arange(self._counts.shape[1] + 1.0)
        return {
            "edges": pl.select(search.scored.axis.plotted(pl.lit(edges))).to_series().to_list(),
            "up": self._counts[0].tolist(),
            "down": self._counts[1].tolist(),
            "running": self._running.tolist(),
            "bursts": self.bursts(),
        }

    def _bar(self, column: str) -> pl.Expr:
        bar = ((pl.col(column) - self._origin) / self.width).floor()
        return bar.clip(0, self._counts.shape[1] - 1).cast(pl.Int64)

    def _worst_of_bars(self, events: pl.DataFrame) -> pl.DataFrame:
        place = pl.col("peak_score").rank("ordinal", descending=True).over(self._bar("peak_at"))
        return events.filter(place <= _EVENTS_A_BURST)


def _round_width(least: float, is_date: bool) -> float:
    """The shortest round length of at least `least`."""
    if is_date and _ROUND_DURATIONS[0] / 2 < least <= _ROUND_DURATIONS[-1]:
        return float(next(width for width in _ROUND_DURATIONS if width >= least))
    power = 10.0 ** math.floor(math.log10(least))
    return next(digit * power for digit in (1, 2, 5, 10, 20) if digit * power >= least)
