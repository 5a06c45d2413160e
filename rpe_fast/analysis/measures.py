"""How well flags find labelled incidents. `evaluate` and the accuracy benchmark share this.

Every array is flat, with each series' rows together and in time order. Series `i` has the rows
`offsets[i]` to `offsets[i + 1]`.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Rows = NDArray[np.int64]
# A run of flags that starts this many rows after a label, or fewer, is still a true alert.
GRACE_ROWS = 2


class Runs(NamedTuple):
    """Runs of marked rows, in order: each one's first row, the row after its last, its series."""

    starts: Rows
    stops: Rows
    series: Rows


@dataclass(frozen=True)
class Measures:
    """The counts behind event precision, recall and delay. Those of disjoint series add up."""

    flagged_runs: int = 0
    true_runs: int = 0
    labelled_runs: int = 0
    # For each labelled run that was found: its first row, and its first flagged row.
    onsets: Rows = field(default_factory=lambda: np.empty(0, np.int64))
    alerts: Rows = field(default_factory=lambda: np.empty(0, np.int64))

    def __add__(self, other: "Measures") -> "Measures":
        return Measures(
            self.flagged_runs + other.flagged_runs,
            self.true_runs + other.true_runs,
            self.labelled_runs + other.labelled_runs,
            np.concatenate([self.onsets, other.onsets]),
            np.concatenate([self.alerts, other.alerts]),
        )

    @property
    def found(self) -> int:
        """The labelled runs that hold a flag."""
        return len(self.alerts)

    @property
    def recall(self) -> float:
        """The share of labelled runs that hold a flag. NaN without labels."""
        return self.found / self.labelled_runs if self.labelled_runs else np.nan

    @property
    def precision(self) -> float:
        """The share of runs of flags that touch a label or start just after one. NaN if none."""
        return self.true_runs / self.flagged_runs if self.flagged_runs else np.nan

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall: 0 if nothing was found, NaN without labels."""
        if not self.found:
            return self.recall
        return 2 * self.precision * self.recall / (self.precision + self.recall)

    @property
    def delay(self) -> float:
        """The median number of rows from the start of a found run to its first flag."""
        return float(np.median(self.alerts - self.onsets)) if self.found else np.nan


def runs(marks: ArrayLike, offsets: ArrayLike, gap: int = 0) -> Runs:
    """The runs of true marks within each series, joined across up to `gap` unmarked rows."""
    rows = np.flatnonzero(np.asarray(marks))
    series = np.searchsorted(np.asarray(offsets), rows, side="right") - 1
    opens = np.ones(len(rows), bool)
    opens[1:] = (np.diff(rows) > gap + 1) | (np.diff(series) != 0)
    closes = np.roll(opens, -1)
    return Runs(rows[opens], rows[closes] + 1, series[opens])


def measure(flags: ArrayLike, labels: ArrayLike, offsets: ArrayLike) -> Measures:
    """Compare runs of flags with runs of labels.

    >>> flags, labels = [0, 0, 1, 0, 0, 0, 0, 1], [0, 1, 1, 0, 0, 0, 0, 0]
    >>> found = measure(flags, labels, [0, 8])
    >>> found.recall, found.precision, found.delay
    (1.0, 0.5, 1.0)
    """
    flagged = runs(flags, offsets)
    labelled = runs(labels, offsets)
    if not len(flagged.starts) or not len(labelled.starts):
        return Measures(len(flagged.starts), 0, len(labelled.starts))

    # Only the last labelled run that starts before a run of flags ends can make that run true.
    last = np.searchsorted(labelled.starts, flagged.stops) - 1
    is_true = (last >= 0) & (labelled.series[last] == flagged.series)
    is_true &= flagged.starts < labelled.stops[last] + GRACE_ROWS

    is_found, alerts = first_flags(flagged, labelled.starts, labelled.stops)
    onsets = labelled.starts[is_found]
    return Measures(len(flagged.starts), int(is_true.sum()), len(labelled.starts), onsets, alerts)


def first_flags(flagged: Runs, starts: Rows, stops: Rows) -> tuple[NDArray[np.bool_], Rows]:
    """Which ranges of rows hold a flag, and the first flagged row of each that does."""
    first = np.searchsorted(flagged.stops, starts, side="right")
    next_start = np.append(flagged.starts, np.iinfo(np.int64).max)[first]
    is_found = next_start < stops
    return is_found, np.maximum(next_start, starts)[is_found]
