"""Flagged rows merged into events, worst first."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from rpe_fast.analysis.scored.catalog import catalog, matching, rows_of
from rpe_fast.analysis.scored.data import EVENT_COLUMNS, Scored, open_scored
from rpe_fast.analysis.scored.spacing import Line, rows_between
from rpe_fast.errors import InputError
from rpe_fast.io.frames import in_kind

DEFAULT_GAP = 5
# Flagged rows held at once. Beyond this, series are taken a group at a time.
_FLAGGED_AT_ONCE = 2_000_000
# Flags farther apart than this many times what `gap` allows, at the series' mean step, are never
# merged: a long outage lies between them, or else plenty of rows.
_OUTAGE = 10


@dataclass(frozen=True)
class Search:
    """The series to look at, with what counts as an event among them."""

    scored: Scored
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
    ) -> "Search":
        """Check the filters of `events`, and pick the series."""
        check_count("gap", gap)
        first, last = scored.axis.between(since, until)
        known = catalog(scored)
        if series is not None:
            several = isinstance(series, list | set | pl.Series | np.ndarray)
            found = [matching(scored, known, one) for one in (series if several else [series])]
            known = pl.concat([known.clear(), *found]).unique("series").sort("series")
        return cls(scored, known, first, last, min(int(gap), 2**40))

    def flagged_rows(self) -> Iterator[pl.DataFrame]:
        """The flagged rows of the wanted events, numbered by `event`, in whole series."""
        troubled = self.series.filter(
            pl.col("flagged") > 0, pl.col("last") >= self.since, pl.col("first") <= self.until
        )
        group = (pl.col("flagged").cum_sum() // _FLAGGED_AT_ONCE).alias("group")
        at = pl.col("at")
        for _, some in troubled.group_by(group, maintain_order=True):
            rows = rows_of(self.scored, some, flagged=True).collect(engine="streaming")
            rows = rows.sort("series", "at", "score", "value")
            rows = rows.with_columns(event=self._opens_event(some, rows).cum_sum())
            overlaps = (at.max() >= self.since) & (at.min() <= self.until)
            is_bounded = np.isfinite([self.since, self.until]).any()
            yield rows.filter(overlaps.over("event")) if is_bounded else rows

    def _opens_event(self, some: pl.DataFrame, flagged: pl.DataFrame) -> pl.Series:
        """Whether each flagged row is more than `gap` rows after the one before it."""
        distance = np.diff(Line(some).places(flagged), prepend=-np.inf)
        is_near = distance <= _OUTAGE * (self.gap + 1)
        is_near &= ~flagged["series"].is_first_distinct().to_numpy()
        if is_near.any():
            spans = flagged.select("series", "at", after=pl.col("at").shift()).filter(is_near)
            is_near[is_near.copy()] = rows_between(self.scored, some, spans) <= self.gap
        return pl.Series(~is_near)


class Ranking:
    """The worst events so far, and a count of all."""

    def __init__(self, search: Search, limit: int | None) -> None:
        if limit is not None:
            check_count("limit", limit)
        self.search, self.limit = search, limit
        self.events = self.series = 0
        every = rows_of(search.scored, search.series)
        self._parts = [_merged(every.clear().collect().with_columns(event=0))]

    def add(self, flagged: pl.DataFrame) -> pl.DataFrame:
        """Take in one frame of `Search.flagged_rows`, and return its events."""
        merged = _merged(flagged)
        self.events += len(merged)
        self.series += merged["series"].n_unique()
        self._parts.append(merged)
        if self.limit is not None:
            self._parts = [_ranked(self._parts, self.limit)]
        return merged

    def worst(self, including: Sequence[pl.DataFrame] = ()) -> pl.DataFrame:
        """The events, with their series' `name` and ids, and `at` for each of their times."""
        names = self.search.series.select("series", "name", "metric", *self.search.scored.keys)
        worst = _ranked(self._parts, self.limit)
        if including:
            worst = _ranked([worst, *including]).unique(["series", "start_at"], maintain_order=True)
        return worst.join(names, on="series", maintain_order="left")

    def table(self) -> pl.DataFrame:
        """The events as users get them."""
        scored = self.search.scored
        ids = [pl.col(key).alias(name) for key, name in scored.id_names.items()]
        if len(scored.metrics) > 1:
            ids.append(pl.lit(pl.Series(scored.metrics)).gather(pl.col("metric")).alias("metric"))
        return self.worst().select(*ids, *EVENT_COLUMNS)


def _ranked(parts: Sequence[pl.DataFrame], limit: int | None = None) -> pl.DataFrame:
    ranked = pl.concat(parts).lazy().sort(-pl.col("peak_score"), "series", "start_at")
    return (ranked if limit is None else ranked.head(min(limit, 2**31))).collect()


def rank(search: Search, limit: int | None) -> Ranking:
    """Run a search to its end."""
    ranking = Ranking(search, limit)
    for flagged in search.flagged_rows():
        ranking.add(flagged)
    return ranking


def _merged(flagged: pl.DataFrame) -> pl.DataFrame:
    """One row for each event of some sorted flagged rows."""
    row = pl.col("row")
    marks = (
        flagged.with_row_index("row")
        .group_by("event")
        .agg(start=row.min(), end=row.max(), peak=row.get(pl.col("score").arg_max()), rows=pl.len())
    )
    start, end = (flagged.select("time", "at")[marks[name]] for name in ("start", "end"))
    return flagged[marks["peak"]].select(
        "series",
        "value",
        "expected",
        start=start["time"],
        end=end["time"],
        peak_time="time",
        peak_score="score",
        direction=pl.when(pl.col("residual") < 0).then(pl.lit("down")).otherwise(pl.lit("up")),
        flagged_rows=marks["rows"].cast(pl.Int64),
        start_at=start["at"],
        end_at=end["at"],
        peak_at="at",
    )


def check_count(name: str, count: Any) -> None:
    """Refuse anything but a whole number of at least 0."""
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or int(count) < 0:
        raise InputError(f"{name} (--{name}) must be a whole number of at least 0, not {count!r}")


def events(
    scored: Any,
    *,
    series: Any = None,
    since: Any = None,
    until: Any = None,
    limit: int | None = None,
    gap: int = DEFAULT_GAP,
    id: str | list[str] | None = None,
    time: str | None = None,
    value: str | list[str] | None = None,
) -> Any:
    """Merge nearby flagged rows into events, and rank them by their highest score.

    Args:
        scored: What `score` returned, or the path of a scored file or folder.
        series: Keep these series: a name, a pattern with `*` or `?`, a tuple of ids, or a list
            of those.
        since, until: Keep the events that overlap this time range.
        limit: Keep this many of the worst.
        gap: The most unflagged rows between two flagged rows of one event.
        id, time, value: The columns that were scored, where they cannot be found.

    Returns:
        A frame of the kind given (a Polars DataFrame for a path), one row an event: the id
        columns, `metric` if several value columns were scored, `start`, `end`, `peak_time`,
        `peak_score`, `direction`, `value` and `expected` at the peak, and `flagged_rows`.
    """
    with open_scored(scored, id=id, time=time, value=value) as data:
        search = Search.of(data, series=series, since=since, until=until, gap=gap)
        return in_kind(rank(search, limit).table(), scored)
