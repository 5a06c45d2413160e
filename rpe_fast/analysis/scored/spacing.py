"""How far apart rows of a series are, found without sorting the data."""

import numpy as np
import polars as pl

from rpe_fast.analysis.scored.catalog import rows_of
from rpe_fast.analysis.scored.data import Scored

_BATCH_ROWS = 500_000


class Line:
    """Lays series of the catalog end to end on one axis, in units of their mean steps.

    One sorted search then finds a row's neighbours, whatever order the data is in.
    """

    def __init__(self, series: pl.DataFrame) -> None:
        numbers = self._numbers = series["series"].to_numpy()
        self._start, self._first, self._step = np.zeros((3, int(numbers.max()) + 1))
        room = series["rows"].to_numpy() + 1
        self._start[numbers] = room.cumsum() - room
        self._first[numbers] = series["first"].to_numpy()
        self._step[numbers] = series["step"].to_numpy()

    def places(self, rows: pl.DataFrame, column: str = "at") -> np.ndarray:
        """Where rows with `series` and a column of times lie."""
        series = rows["series"].to_numpy().astype(np.intp)
        places: np.ndarray = rows[column].to_numpy() - self._first.take(series)
        places /= self._step.take(series)
        places += self._start.take(series)
        return places

    def series_at(self, places: np.ndarray) -> np.ndarray:
        """The series on which each place lies."""
        series: np.ndarray = self._numbers[
            self._start[self._numbers].searchsorted(places + 0.5) - 1
        ]
        return series

    def times(self, series: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The reverse of `places`, to within rounding."""
        times: np.ndarray = (places - self._start[series]) * self._step[series] + self._first[
            series
        ]
        return times


def twin(*alike: pl.Expr) -> pl.Expr:
    """The first series of the catalog that has the same times as each, and is otherwise `alike`."""
    return pl.col("series").first().over("times", "rows", "first", "last", *alike)


def nearest_rows(
    scored: Scored, known: pl.DataFrame, marks: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """For each `series` and `at` of `marks`: the last row with a value before it, and the first
    from it on. Each has `time`, `at` and `value`, which are null where there is no such row.
    """
    read = known.filter(pl.col("series").is_in(marks["series"].implode()))
    line = Line(read)
    extents = marks.select("series", "at").join(read, on="series", maintain_order="left")
    wanted = line.places(
        extents.with_columns(pl.col("at").clip("first", pl.col("last") + pl.col("step") / 2))
    )
    rows = rows_of(scored, read).select("series", "time", "at", "value").drop_nulls()

    def neighbours(part: pl.DataFrame) -> list[pl.DataFrame]:
        places = line.places(part)
        order = places.argsort(kind="stable")
        after = places[order].searchsorted(wanted)
        return [part[order[side.clip(0, len(part) - 1)]] for side in (after - 1, after)]

    held = rows.clear().collect()
    for batch in rows.collect_batches(chunk_size=max(_BATCH_ROWS, len(marks))):
        if len(batch):
            held = pl.concat(neighbours(pl.concat([held, batch])))
    before, after = neighbours(held) if len(held) else [held.clear(len(marks))] * 2
    is_own = pl.col("series") == marks["series"]
    is_before = pl.col("at") < marks["at"]
    kept = pl.col("time", "at", "value")
    return (
        before.select(pl.when(is_own & is_before).then(kept)),
        after.select(pl.when(is_own & ~is_before).then(kept)),
    )


def rows_between(scored: Scored, known: pl.DataFrame, spans: pl.DataFrame) -> np.ndarray:
    """How many rows each `series` of `spans` has later than `after` and earlier than `at`.

    Of series that have the same times, as most of a fleet's do, only one is read.
    """
    if scored.axis.columns.time is None:
        return (spans["at"] - spans["after"] - 1).to_numpy()
    known = known.filter(pl.col("series").is_in(spans["series"].implode()))
    if known["is_regular"].all():
        line = Line(known)
        steps: np.ndarray = np.rint(line.places(spans) - line.places(spans, "after"))
        return np.asarray(steps.clip(1) - 1)
    twins = known.with_columns(twin=twin())
    spans = spans.with_columns(pl.col("series").replace_strict(twins["series"], twins["twin"]))
    read = twins.filter(series=pl.col("twin"))
    line = Line(read)
    ends = np.concatenate([np.nextafter(line.places(spans, "after"), np.inf), line.places(spans)])
    edges, edge_of = np.unique(ends, return_inverse=True)
    earlier = np.zeros(len(edges), np.int64)
    rows = rows_of(scored, read).select("series", "at")
    for batch in rows.collect_batches(chunk_size=max(_BATCH_ROWS, len(edges))):
        earlier += np.sort(line.places(batch)).searchsorted(edges)
    opening, closing = earlier[edge_of].reshape(2, -1)
    counts: np.ndarray = np.maximum(closing - opening, 0)
    return counts
