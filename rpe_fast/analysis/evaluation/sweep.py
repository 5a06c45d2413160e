"""The events and the accuracy of many thresholds, from one pass over the data."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from rpe_fast.analysis.evaluation.known import KnownIncidents, LabelColumn, Spans
from rpe_fast.analysis.events.search import Search
from rpe_fast.analysis.measures import Measures, first_flags, measure, runs
from rpe_fast.analysis.scored.batches import whole_series
from rpe_fast.analysis.scored.catalog import rows_of
from rpe_fast.analysis.scored.spacing import Line


class Sweep:
    """Counts for each of some rising thresholds. Each series' warm-up is left out."""

    def __init__(
        self,
        search: Search,
        thresholds: Sequence[float],
        known: LabelColumn | KnownIncidents | None,
    ) -> None:
        self.search = search
        self.thresholds = thresholds
        self.known = known
        self.first = np.inf
        self.last = -np.inf
        self._flagged = np.zeros(len(thresholds), np.int64)
        self._events = np.zeros(len(thresholds), np.int64)
        self._measures = [Measures()] * len(thresholds)
        self._judged: set[int] = set()
        self._alerts: list[list[pl.DataFrame]] = [[] for _ in thresholds]
        truth = ["truth"] if isinstance(known, LabelColumn) else []
        rows = rows_of(search.scored, search.series).select("series", "at", "score", *truth)
        rows = rows.filter(pl.col("at").is_between(search.since, search.until))
        for batch in whole_series(rows, search.series):
            if batch["score"].count():
                self._add(batch)

    @property
    def labelled(self) -> int:
        """The known incidents that have a row after some series' warm-up."""
        return len(self._judged)

    def _add(self, rows: pl.DataFrame) -> None:
        offsets = np.append(rows["series"].is_first_distinct().arg_true(), len(rows)).astype(
            np.int64
        )
        scores = rows["score"].to_numpy()
        at = rows["at"].to_numpy()
        scored = np.flatnonzero(~np.isnan(scores))
        self.first = at[scored].min(initial=self.first)
        self.last = at[scored].max(initial=self.last)
        places = Line(self.search.series).places(rows)
        spans = labels = None
        if self.known is not None:
            spans = _after_warmup(self.known.spans(rows, offsets), scored, offsets)
            self._judged.update(np.unique(spans.incident).tolist())
            opened, closed = (np.bincount(ends, minlength=len(rows) + 1) for ends in spans[1:])
            labels = (opened - closed).cumsum()[:-1] > 0
        for number, threshold in enumerate(self.thresholds):
            flags = scores > threshold
            if not flags.any():
                break
            self._flagged[number] += np.count_nonzero(flags)
            self._events[number] += self._count_events(np.flatnonzero(flags), places, offsets)
            if spans is not None and labels is not None:
                self._measures[number] += measure(flags, labels, offsets)
                self._alerts[number].append(_alerts(flags, spans, offsets, at))

    def _count_events(self, flagged: np.ndarray, places: np.ndarray, offsets: np.ndarray) -> int:
        """As `Search.flagged_rows` tells them apart."""
        own = places[flagged]
        between = places.searchsorted(own[1:]) - places.searchsorted(own[:-1], "right")
        opens = (between > self.search.gap) | (np.diff(own) > self.search.reach)
        return 1 + int(
            np.count_nonzero(opens | (np.diff(offsets.searchsorted(flagged, "right")) > 0))
        )

    def table(self) -> pl.DataFrame:
        """One row a threshold."""
        axis = self.search.scored.axis
        step = self.search.series.select(pl.col("step").median()).item() or 0.0
        days = (self.last - self.first + step) / axis.day if axis.day else None
        counts = pl.DataFrame(
            {"threshold": self.thresholds, "flagged_rows": self._flagged, "events": self._events}
        ).with_columns(events_per_day=pl.col("events") / pl.lit(days, pl.Float64))
        if self.known is None:
            return counts
        accuracy = pl.DataFrame(map(self._accuracy, self._measures, self._alerts))
        found = accuracy.with_columns(delay=axis.seconds(pl.col("delay"))).fill_nan(None)
        return counts.hstack(found)

    def _accuracy(self, measures: Measures, alerts: list[pl.DataFrame]) -> dict[str, float]:
        """An incident in several series counts once, at its earliest flag."""
        first = (
            pl.concat([_NO_ALERTS, *alerts]).sort("at", "alert").unique("incident", keep="first")
        )
        whole = Measures(
            measures.flagged_runs,
            measures.true_runs,
            self.labelled,
            first["onset"].to_numpy(),
            first["alert"].to_numpy(),
        )
        return {
            "labelled": whole.labelled_runs,
            "found": whole.found,
            "recall": whole.recall,
            "precision": whole.precision,
            "f1": whole.f1,
            "delay_rows": whole.delay,
            "delay": float(np.median(first["delay"])) if whole.found else np.nan,
        }


_NO_ALERTS = pl.DataFrame(
    schema=dict.fromkeys(("incident", "onset", "alert"), pl.Int64)
    | dict.fromkeys(("at", "delay"), pl.Float64)
)


def _after_warmup(spans: Spans, scored: np.ndarray, offsets: np.ndarray) -> Spans:
    """The ranges from each series' first scored row on."""
    series = offsets.searchsorted(spans.starts, "right") - 1
    first_scored = np.append(scored, offsets[-1])[scored.searchsorted(offsets)]
    starts = np.maximum(spans.starts, first_scored[series])
    kept = starts < spans.stops
    return Spans(spans.incident[kept].astype(np.int64), starts[kept], spans.stops[kept])


def _alerts(flags: np.ndarray, spans: Spans, offsets: np.ndarray, at: np.ndarray) -> pl.DataFrame:
    """For each range that holds a flag: its first row, its first flagged row, and their times."""
    is_found, alerts = first_flags(runs(flags, offsets), spans.starts, spans.stops)
    onsets = spans.starts[is_found]
    columns = [spans.incident[is_found], onsets, alerts, at[alerts], at[alerts] - at[onsets]]
    return pl.DataFrame(columns, _NO_ALERTS.schema, orient="col")
