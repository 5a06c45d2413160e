"""The ways to divide a fleet, and the chance that events of one division start together.

Were the events of a division spread at random over the time in which its series ran, the number
that start in a window would be binomial.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from rpe_fast.analysis.incidents.labels import Label, divergence

# A window holds at least this many times the usual number of events, since busy hours have more.
LEAST_RATIO = 4
_PAIRED_LABELS = 4
# Data of fewer steps shows no usual rate, so the rest are taken to have this one for each series.
_FEWEST_STEPS = 30
_ASSUMED_RATE = 1e-3


class Onsets(NamedTuple):
    """Events in order of their start. `series` counts rows of the catalog that was given."""

    series: np.ndarray
    start: np.ndarray
    end: np.ndarray


class Partition:
    """The fleet divided in one way, with the events sorted by division and then by start."""

    def __init__(self, codes: np.ndarray, onsets: Onsets, fleet: pl.DataFrame) -> None:
        events = np.flatnonzero(codes[onsets.series] >= 0)
        self.events = events[np.argsort(codes[onsets.series[events]], kind="stable")]
        self.divisions = codes[onsets.series[self.events]]
        self._onsets = onsets
        self._keys = self._key(self.divisions, self.events)

        own = codes[codes >= 0]
        first, last, step = (fleet[name].to_numpy() for name in ("from", "last", "step"))
        sizes = np.bincount(own)
        counts = np.bincount(self.divisions, minlength=len(sizes))
        steps = step[onsets.series[self.events]]
        self._step = np.bincount(self.divisions, steps, len(sizes)) / counts.clip(1)
        observed = np.bincount(own, (last - first + step)[codes >= 0])
        self._exposure = np.maximum(observed, _FEWEST_STEPS * sizes * self._step)
        assumed = (self._exposure - observed) / np.where(counts, self._step, 1) * _ASSUMED_RATE
        self._counts = counts + assumed
        # Each series runs from one event's number to another's.
        self._begun = np.sort(self._key(own, onsets.start.searchsorted(first[codes >= 0])))
        self._ended = np.sort(self._key(own, onsets.start.searchsorted(last[codes >= 0], "right")))

    def _key(self, divisions: np.ndarray, events: np.ndarray) -> np.ndarray:
        keys: np.ndarray = divisions * (len(self._onsets.start) + 1) + events
        return keys

    def window(self, places: np.ndarray, before: float, after: float) -> tuple[np.ndarray, ...]:
        """Where the events of the same division that start around some begin and end."""
        start = self._onsets.start
        times = start[self.events[places]]
        ends = start.searchsorted(times - before), start.searchsorted(times + after, "right")
        return tuple(self._keys.searchsorted(self._key(self.divisions[places], e)) for e in ends)

    def chance(self, places: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
        """For windows from some events on: each other event's chance to be in it, and how many."""
        divisions = self.divisions[places]
        keys = self._keys[places]
        start = self._onsets.start
        last = start.searchsorted(start[self.events[places]] + width, "right") - 1
        begun = self._begun.searchsorted(self._key(divisions, last), "right")
        running = begun - self._ended.searchsorted(keys, "right")
        share = (width + self._step[divisions]) * running.clip(2) / self._exposure[divisions]
        return share.clip(max=1), self._counts[divisions] - 1

    def evidence(self, places: np.ndarray, width: float, sizes: np.ndarray) -> np.ndarray:
        """At most minus the log of the chance that such windows hold so many events."""
        share, others = self.chance(places, width)
        seen = (sizes - 1) / others
        return np.where(seen >= LEAST_RATIO * share, others * divergence(seen, share), 0.0)


def divisions(labels: list[Label], series: int) -> Iterator[np.ndarray]:
    """Each series' division, or -1: in the whole fleet, by each label, and by pairs of labels."""
    yield np.zeros(series, np.int64)
    yield from (label.codes for label in labels if label.codes.max() >= 0)
    broadest = sorted(labels, key=lambda label: len(label.values))[:_PAIRED_LABELS]
    for one, other in itertools.combinations(broadest, 2):
        pairs = (one.codes + 1) * (len(other.values) + 1) + other.codes + 1
        distinct, codes = np.unique(pairs, return_inverse=True)
        if max(len(one.values), len(other.values)) < len(distinct) <= series / 2:
            yield codes
