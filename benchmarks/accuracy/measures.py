"""A labelled set, and how well some scores fit its labels. No measure adjusts points."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.accuracy.vus import incidents, vus_pr
from benchmarks.data import data_folder
from benchmarks.max_f1 import max_f1

Floats = NDArray[np.float64]
START = 100  # each series is judged from this row on


class Flags(NamedTuple):
    precision: float
    recall: float
    incidents_found: float
    share_flagged: float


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

    def flags(self, scores: Floats, threshold: float) -> Flags:
        """Over all rows of all series. An incident is a run of labels, found by any flag in it."""
        flagged, labels = scores[self.judged] > threshold, self.labels[self.judged]
        found = [
            (own[start:stop] > threshold).any()
            for own, truth in self._labelled(scores)
            for start, stop in zip(*incidents(truth), strict=True)
        ]
        hits = (flagged & labels).sum()
        return Flags(
            hits / max(flagged.sum(), 1), hits / labels.sum(), float(np.mean(found)), flagged.mean()
        )
