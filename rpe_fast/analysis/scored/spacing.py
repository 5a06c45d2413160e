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
        numbers = series["series"].to_numpy()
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


def rows_between(scored: Scored, known: pl.DataFrame, spans: pl.DataFrame) -> np.ndarray:
    """How many rows each `series` of `spans` has later than `after` and earlier than `at`.

    Of series that have the same times, as most of a fleet's do, only one is read.
    """
    if scored.axis.columns.time is None:
        return (spans["at"] - spans["after"] - 1).to_numpy()
    twin = pl.col("series").first().over("times", "rows", "first", "last")
    twins = known.filter(pl.col("series").is_in(spans["series"].implode())).with_columns(twin=twin)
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
