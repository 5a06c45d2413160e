"""The stretches of time in which each series has values, found without sorting the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from rpe_fast.analysis.scored.catalog import rows_of
from rpe_fast.analysis.scored.data import Scored
from rpe_fast.analysis.scored.spacing import Line

# Two values that are more steps apart than this have a hole between them.
HOLE_STEPS = 1.5
# Holes of more steps than this, such as nights, are left out of a series' step.
_LONG_STEPS = 4
# A series is read again if its step without the long holes is under this share of its mean step.
_REREAD_SHARE = 0.8
_FINEST_SHARE = 1e-4
_BATCH_ROWS = 500_000
# Stretches held at once. Beyond this, half of the series are read at a time.
_STRETCHES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Coverage:
    """Some series of the catalog on a `Line`, and the stretches of it that have no hole."""

    series: pl.DataFrame
    line: Line
    starts: np.ndarray
    stops: np.ndarray

    @cached_property
    def stretches(self) -> pl.DataFrame:
        """`series`, `start` and `stop`, with `hole`: the steps to that series' next stretch."""
        owners = self.line.series_at(self.starts)
        found = pl.DataFrame({"series": owners, "start": self.starts, "stop": self.stops})
        goes_on = pl.col("series") == pl.col("series").shift(-1)
        return found.with_columns(
            hole=pl.when(goes_on).then(pl.col("start").shift(-1) - pl.col("stop"))
        )

    def covered(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """How many steps of each range of the line lie within stretches."""
        before, through = np.interp([starts, stops], *self._running_total)
        steps: np.ndarray = through - before
        return steps

    @cached_property
    def _running_total(self) -> tuple[np.ndarray, np.ndarray]:
        lengths = self.stops - self.starts
        total = lengths.cumsum()
        edges = np.column_stack([self.starts, self.stops])
        return edges.ravel(), np.column_stack([total - lengths, total]).ravel()


def coverages(scored: Scored, series: pl.DataFrame) -> Iterator[Coverage]:
    """The coverage of series that have several values, a group at a time.

    Each group's `step` is the mean time between values while a series is reporting.
    """
    span = pl.col("last") - pl.col("first")
    for rough in _read(scored, series.with_columns(step=span / (pl.col("values") - 1))):
        shares = _step_shares(rough)
        is_coarse = pl.col("share").is_between(_FINEST_SHARE, _REREAD_SHARE)
        known = rough.series.join(shares, on="series", maintain_order="left")
        # A series that is nearly all hole has a stray time, and no step to judge by.
        yield Coverage(
            known.filter(pl.col("share") > _REREAD_SHARE), rough.line, rough.starts, rough.stops
        )
        finer = known.filter(is_coarse).with_columns(step=pl.col("step") * pl.col("share"))
        yield from _read(scored, finer)


def _step_shares(coverage: Coverage) -> pl.DataFrame:
    """Each series' mean step without its long holes, as a `share` of the step that was used."""
    stretches = coverage.stretches
    shares = (
        stretches.group_by("series")
        .agg(span=pl.col("stop").max() - pl.col("start").min())
        .join(coverage.series.select("series", "values"), on="series")
        .with_columns(share=1.0)
    )
    # Once the weekends are left out, the nights count as long too.
    for _ in range(3):
        long = (
            stretches.join(shares.select("series", "share"), on="series")
            .filter(pl.col("hole") > _LONG_STEPS * pl.col("share"))
            .group_by("series")
            .agg(closed=pl.col("hole").sum(), holes=pl.len())
        )
        closed, holes = (pl.col(name).fill_null(0) for name in ("closed", "holes"))
        shares = shares.join(long, on="series", how="left").select(
            "series",
            "span",
            "values",
            share=((pl.col("span") - closed) / (pl.col("values") - 1 - holes)).fill_nan(1.0),
        )
    return shares.select("series", "share")


def _read(scored: Scored, series: pl.DataFrame) -> Iterator[Coverage]:
    if series.is_empty():
        return
    steps = ((pl.col("last") - pl.col("first")) / pl.col("step")).ceil().cast(pl.Int64)
    line = Line(series.with_columns(rows=steps + 1))
    rows = rows_of(scored, series)
    if (series["values"] < series["rows"]).any():
        rows = rows.drop_nulls("value")
    elif series["is_regular"].all():
        yield Coverage(series, line, line.places(series, "first"), line.places(series, "last"))
        return
    starts = stops = np.empty(0)
    for batch in rows.select("series", "at").drop_nulls().collect_batches(chunk_size=_BATCH_ROWS):
        places = np.sort(line.places(batch))
        new_starts, new_stops = _joined(places, places)
        # Sorted apart, the starts and the stops still show where no stretch reaches.
        starts, stops = _joined(
            np.sort(np.append(starts, new_starts), kind="stable"),
            np.sort(np.append(stops, new_stops), kind="stable"),
        )
        if len(starts) > _STRETCHES_AT_ONCE and len(series) > 1:
            break
    else:
        yield Coverage(series, line, starts, stops)
        return
    for half in series.iter_slices((len(series) + 1) // 2):
        yield from _read(scored, half)


def _joined(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted stretches, with those that have no hole between them made one."""
    holes = np.flatnonzero(starts[1:] - stops[:-1] > HOLE_STEPS)
    return np.append(starts[:1], starts[holes + 1]), np.append(stops[holes], stops[-1:])
