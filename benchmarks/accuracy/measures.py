"""A labelled set, and how well some scores fit its labels. No measure adjusts points."""

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.accuracy.events import EVENT_GAP
from benchmarks.accuracy.vus import vus_pr
from benchmarks.data import data_folder
from benchmarks.max_f1 import max_f1
from rpe_fast.analysis.measures import Measures, measure, runs

Floats = NDArray[np.float64]
START = 100  # each series is judged from this row on


class LabelledSet:
    """One of the real sets, each series' rows together and in file order."""

    def __init__(self, name: str) -> None:
        whole = pl.read_parquet(data_folder() / f"{name}.parquet")
        parts = whole.partition_by("series", maintain_order=True)
        self.name, self.frame = name, pl.concat(parts, rechunk=True)
        self.labels = self.frame["label"].to_numpy() > 0
        self.bounds = list(itertools.pairwise(np.cumsum([0, *map(len, parts)])))
        self.judged = np.concatenate([np.arange(len(part)) >= START for part in parts])

    def _labelled(self, scores: Floats) -> Iterator[tuple[Floats, NDArray[np.bool_]]]:
        for start, stop in self.bounds:
            if self.labels[start + START : stop].any():
                yield scores[start + START : stop], self.labels[start + START : stop]

    def max_f1(self, scores: Floats) -> float:
        """The mean over labelled series, each at its own best threshold: an upper bound."""
        return float(np.mean([max_f1(*pair).f1 for pair in self._labelled(scores)]))

    def pooled_f1(self, scores: Floats) -> float:
        """F1 over all rows of all series, at the best single threshold."""
        return max_f1(scores[self.judged], self.labels[self.judged]).f1

    def vus_pr(self, scores: Floats) -> float:
        """The mean over labelled series."""
        return float(np.mean([vus_pr(*pair) for pair in self._labelled(scores)]))

    def events(self, scores: Floats, threshold: float) -> Measures:
        """Runs of flags, joined across up to 5 rows, against runs of labels."""
        offsets = [0, *(stop for _, stop in self.bounds)]
        found = runs((scores > threshold) & self.judged, offsets, EVENT_GAP)
        edges = np.zeros(len(scores) + 1, np.int64)
        edges[found.starts] += 1
        edges[found.stops] -= 1
        return measure(edges.cumsum()[:-1] > 0, self.labels & self.judged, offsets)
