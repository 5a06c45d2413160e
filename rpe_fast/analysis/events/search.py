"""Which series and times to look at, and the flagged rows of each event among them."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from rpe_fast.analysis.events.silence import find_silences
from rpe_fast.analysis.scored.catalog import catalog, rows_of
from rpe_fast.analysis.scored.data import Scored
from rpe_fast.analysis.scored.picking import matching
from rpe_fast.analysis.scored.spacing import Line, rows_between
from rpe_fast.errors import InputError

DEFAULT_GAP = 5
# Flagged rows held at once. Beyond this, series are taken a group at a time.
_FLAGGED_AT_ONCE = 1_000_000
# Flags farther apart than this many times what `gap` allows, at the series' mean step, are never
# merged: a long outage lies between them, or else plenty of rows.
_OUTAGE = 10


@dataclass(frozen=True)
class Search:
    """The `series` of the `fleet` to look at, with what counts as an event among them."""

    scored: Scored
    fleet: pl.DataFrame
    series: pl.DataFrame
    since: float
    until: float
    gap: int

    @classmethod
    def of(
        cls,
        scored: Scored,
        *,
        series: Any = None,
        since: Any = None,
        until: Any = None,
        gap: int = DEFAULT_GAP,
        detailed: bool = False,
    ) -> "Search":
        """Check the filters of `events`, and pick the series. `detailed` is as for `catalog`."""
        check_count("gap", gap)
        first, last = scored.axis.between(since, until)
        fleet = chosen = catalog(scored, detailed=detailed)
        if series is not None:
            several = isinstance(series, list | set | pl.Series | np.ndarray)
            found = [matching(scored, fleet, one) for one in (series if several else [series])]
            chosen = pl.concat([fleet.clear(), *found]).unique("series").sort("series")
        return cls(scored, fleet, chosen, first, last, min(int(gap), 2**40))

    def at_all_times(self) -> "Search":
        """The same search with no time range."""
        return replace(self, since=-np.inf, until=np.inf)

    @property
    def overlaps(self) -> pl.Expr:
        """Whether something from `start_at` to `end_at` is within the time range."""
        return (pl.col("end_at") >= self.since) & (pl.col("start_at") <= self.until)

    @property
    def reach(self) -> int:
        """The most mean steps between two flagged rows of one event."""
        return _OUTAGE * (self.gap + 1)

    @cached_property
    def silences(self) -> pl.DataFrame:
        """The wanted rows of `find_silences`."""
        is_chosen = pl.col("series").is_in(self.series["series"].implode())
        return find_silences(self.scored, self.fleet).filter(is_chosen, self.overlaps)

    def flagged_rows(self) -> Iterator[pl.DataFrame]:
        """The flagged rows of the wanted events, numbered by `event`, in whole series."""
        troubled = self.series.filter(
            pl.col("flagged") > 0, pl.col("last") >= self.since, pl.col("first") <= self.until
        )
        group = (pl.col("flagged").cum_sum() // _FLAGGED_AT_ONCE).alias("group")
        at = pl.col("at")
        for _, some in troubled.group_by(group, maintain_order=True):
            rows = rows_of(self.scored, some, flagged=True).drop("lower", "upper", strict=False)
            flagged = rows.collect(engine="streaming").sort("series", "at", "score", "value")
            flagged = flagged.with_columns(event=self._opens_event(some, flagged).cum_sum())
            overlaps = (at.max() >= self.since) & (at.min() <= self.until)
            is_bounded = np.isfinite([self.since, self.until]).any()
            yield flagged.filter(overlaps.over("event")) if is_bounded else flagged

    def _opens_event(self, some: pl.DataFrame, flagged: pl.DataFrame) -> pl.Series:
        """Whether each flagged row is more than `gap` rows after the one before it."""
        is_near = np.diff(Line(some).places(flagged), prepend=-np.inf) <= self.reach
        is_near &= ~flagged["series"].is_first_distinct().to_numpy()
        if is_near.any():
            spans = flagged.select("series", "at", after=pl.col("at").shift()).filter(is_near)
            is_near[is_near.copy()] = rows_between(self.scored, some, spans) <= self.gap
        return pl.Series(~is_near)


def check_count(name: str, count: Any) -> None:
    """Refuse anything but a whole number of at least 0."""
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or int(count) < 0:
        raise InputError(f"{name} (--{name}) must be a whole number of at least 0, not {count!r}")
