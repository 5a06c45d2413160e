"""The worst events of a search, kept as its series go by."""

from collections.abc import Collection, Sequence

import polars as pl

from rpe_fast.analysis.events.describing import flagged_events, no_events, silent_events
from rpe_fast.analysis.events.search import Search, check_count
from rpe_fast.analysis.scored.data import EVENT_COLUMNS
from rpe_fast.errors import InputError

RANKINGS = {"severity": ("severity", "peak_score"), "score": ("peak_score",)}


class Ranking:
    """The `limit` worst events of a search, and a count of all."""

    def __init__(
        self, search: Search, limit: int | None, rank_by: str = "severity", silence: bool = False
    ) -> None:
        if limit is not None:
            check_count("limit", limit)
        if not isinstance(rank_by, str) or rank_by not in RANKINGS:
            raise InputError(f"rank_by (--rank-by) must be severity or score, not {rank_by!r}")
        self.search = search
        self.events = 0
        self._limit = limit
        self._order = RANKINGS[rank_by]
        self._parts = [no_events(search)]
        self._troubled: set[int] = set()
        for flagged in search.flagged_rows():
            self._add(flagged_events(search, flagged))
        if silence:
            self._add(silent_events(search))

    @property
    def series(self) -> int:
        """How many series have an event."""
        return len(self._troubled)

    def worst(self) -> pl.DataFrame:
        """The events, with their series' `name` and ids, and `at` for each of their times."""
        names = self.search.series.select("series", "name", "metric", *self.search.scored.keys)
        return self._ranked(self._parts).join(names, on="series", maintain_order="left")

    def table(self) -> pl.DataFrame:
        """The events as users get them."""
        scored = self.search.scored
        ids = [pl.col(key).alias(name) for key, name in scored.id_names.items()]
        if len(scored.metrics) > 1:
            ids.append(pl.lit(pl.Series(scored.metrics)).gather(pl.col("metric")).alias("metric"))
        duration = scored.axis.seconds(pl.col("end_at") - pl.col("start_at"))
        added = {"kind": pl.col("kind"), "duration": duration, "severity": pl.col("severity")}
        taken = scored.id_names.values()
        added = {_free_name(name, taken): column for name, column in added.items()}
        return self.worst().select(*ids, *EVENT_COLUMNS, **added)

    def _add(self, events: pl.DataFrame) -> None:
        self.events += len(events)
        self._troubled.update(events["series"].unique())
        self._parts.append(events)
        if self._limit is not None:
            self._parts = [self._ranked(self._parts)]

    def _ranked(self, parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
        order = [-pl.col(name) for name in self._order]
        ranked = pl.concat(parts).lazy().sort(*order, "series", "start_at", nulls_last=True)
        return (ranked if self._limit is None else ranked.head(min(self._limit, 2**31))).collect()


def _free_name(name: str, ids: Collection[str]) -> str:
    """An id such as `severity` keeps its name, since programs already read it by that."""
    while name in ids:
        name = "event_" + name
    return name
