"""The incidents of a search, worst first."""

import math
from functools import cached_property

import numpy as np
import polars as pl

from rpe_fast.analysis.events.ranking import Ranking
from rpe_fast.analysis.events.search import Search, check_count
from rpe_fast.analysis.incidents.coincidence import coinciding
from rpe_fast.analysis.incidents.labels import Label, labels_of, shared_labels
from rpe_fast.analysis.incidents.partitions import Onsets
from rpe_fast.analysis.incidents.repeats import with_flaps, with_repeats


class Incidents:
    """The `limit` worst incidents of a search with a detailed catalog, and a count of all.

    `events` has the events of all of them, worst first, each with the number of its `incident`.
    """

    def __init__(self, search: Search, limit: int | None) -> None:
        if limit is not None:
            check_count("limit", limit)
        self.search = search
        # Chance is judged from all times, and an incident is kept or dropped whole.
        events = Ranking(search.at_all_times(), None, silence=True).worst()
        events = events.drop(search.scored.keys).with_columns(incident=self._numbers(events))
        if math.isfinite(search.since) or math.isfinite(search.until):
            events = events.filter(search.overlaps.any().over("incident"))
        self.events = events
        severity = (
            events.unique(["incident", "series"], keep="first")
            .group_by("incident")
            .agg(pl.col("severity").sum().round_sig_figs(6), first=pl.col("series").min())
            .sort(-pl.col("severity"), "first", "incident")
        )
        self.count = len(severity)
        self._worst = severity.slice(0, None if limit is None else min(limit, 2**31)).drop("first")

    @cached_property
    def _labels(self) -> list[Label]:
        return labels_of(self.search.scored, self.search.series)

    def _places(self, series: pl.Series) -> np.ndarray:
        """Where some series stand among those of the search."""
        return self.search.series["series"].to_numpy().searchsorted(series.to_numpy())

    def _numbers(self, events: pl.DataFrame) -> np.ndarray:
        """Each event's incident. The numbers do not depend on the order of the data."""
        if events.is_empty():
            return np.empty(0, np.int64)
        order = events.select(pl.arg_sort_by("start_at", "series")).to_series().to_numpy()
        onsets = Onsets(
            self._places(events["series"])[order],
            events["start_at"].to_numpy()[order],
            events["end_at"].to_numpy()[order],
        )
        fleet = self.search.series.select(
            pl.coalesce("scored_from", "first", 0.0).alias("from"),
            pl.col("last").fill_null(0.0),
            "step",
        )
        step = float(np.median(fleet["step"].to_numpy()[onsets.series]))
        groups = coinciding(onsets, fleet, self._labels, step)
        groups = with_repeats(groups, onsets, (self.search.gap + 1.5) * step)
        groups = with_flaps(groups, onsets, fleet["step"].to_numpy())
        numbers = np.empty(len(groups), np.int64)
        numbers[order] = np.where(groups >= 0, groups, len(groups) + np.arange(len(groups)))
        return numbers

    @cached_property
    def worst(self) -> pl.DataFrame:
        """One row an incident. `matching` of its series are among `out_of` that have its labels."""
        events = self.events.join(self._worst, on="incident", how="semi", maintain_order="left")
        is_worst = pl.struct("incident", "series").is_first_distinct()
        whole = events.group_by("incident").agg(
            pl.col("start_at").min(),
            pl.col("end_at").max(),
            start=pl.col("start").get(pl.col("start_at").arg_min()),
            end=pl.col("end").get(pl.col("end_at").arg_max()),
            event_count=pl.len().cast(pl.Int64),
        )
        by_series = events.filter(is_worst)
        members = by_series.group_by("incident").agg(
            "series", series_count=pl.len().cast(pl.Int64), members="name"
        )
        found = self._worst
        for part in (whole, members, _most_common(by_series)):
            found = found.join(part, on="incident", maintain_order="left")
        return found.hstack(self._shared(found["series"]))

    def _shared(self, members: pl.Series) -> pl.DataFrame:
        fleet = len(self.search.series)
        grouped = (members.list.len() > 1).arg_true()
        rows = [("", 1, fleet)] * len(members)
        for place, series in zip(grouped, members.gather(grouped), strict=True):
            rows[place] = shared_labels(self._labels, self._places(series), fleet)
        schema = {"shared": pl.String, "matching": pl.Int64, "out_of": pl.Int64}
        return pl.DataFrame(rows, schema, orient="row")


def _most_common(events: pl.DataFrame) -> pl.DataFrame:
    """What most of each incident's series did: `direction`, `kind` and their median `change`.

    `agreeing` counts those series. A stuck or silent series goes in no direction.
    """
    kind = pl.col("kind")
    side = pl.when(kind.is_in(["stuck", "silent"])).then(kind).otherwise("direction")
    return (
        events.group_by("incident", side=side, maintain_order=True)
        .agg(
            pl.col("change").median(),
            pl.col("direction").first(),
            kind.mode().min(),
            agreeing=pl.len(),
        )
        .sort("agreeing", descending=True, maintain_order=True)
        .unique("incident", keep="first")
    )
