"""The Numenta Anomaly Benchmark's score, standard profile (Lavin and Ahmad, 2015)."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.data import data_folder
from rpe_fast.analysis.measures import runs

_FALSE_ALARM_COST = 0.11
_PROBATION_SHARE = 0.15
_MOST_PROBATION = 750


class NabScore(NamedTuple):
    score: float
    windows_found: int
    false_alarms: int


def _credit(position: NDArray[np.float64]) -> NDArray[np.float64]:
    """Near 1 at a window's start (-1), 0 at its end (0), and -1 from three widths after it."""
    return np.where(position > 3, -1.0, -np.tanh(2.5 * position))


class Nab:
    """All 58 series, with the benchmark's 116 anomaly windows."""

    def __init__(self) -> None:
        whole = pl.read_parquet(data_folder() / "nab_windows.parquet")
        parts = whole.partition_by("series", maintain_order=True)
        self.frame = pl.concat(parts, rechunk=True)
        self.offsets = np.cumsum([0, *map(len, parts)])
        self.windows = runs(self.frame["in_window"].to_numpy(), self.offsets)

    def score(self, flags: NDArray[np.bool_], gap: int = 0) -> NabScore:
        """Each event's first row is an alert. An event is a run of flags, joined across `gap`."""
        events = runs(flags, self.offsets, gap)
        lengths = np.diff(self.offsets)
        probation = np.minimum(np.floor(_PROBATION_SHARE * lengths), _MOST_PROBATION)
        counted = events.starts >= (self.offsets[:-1] + probation)[events.series]
        alerts, series = events.starts[counted], events.series[counted]

        starts, stops, owners = self.windows
        last = np.searchsorted(starts, alerts, side="right") - 1
        follows = (last >= 0) & (owners[last] == series)
        inside = follows & (alerts < stops[last])
        width = (stops - starts)[last]
        best = np.full(len(starts), -1.0)
        earliness = _credit((alerts - stops[last]) / width) / _credit(np.array(-1.0))
        np.maximum.at(best, last[inside], earliness[inside])
        costs = np.where(follows, _credit((alerts - stops[last] + 1) / (width - 1)), -1.0)[~inside]
        total = best.sum() + _FALSE_ALARM_COST * costs.sum()
        return NabScore(50 * (total / len(starts) + 1), int((best > -1).sum()), len(costs))
