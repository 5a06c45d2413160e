"""Outages planted in real hourly pedestrian counts."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.data import data_folder
from rpe_fast.analysis.measures import runs

_FIRST_DAY = 21
_HOURS = 6
_JOINED_ROWS = 5


class Found(NamedTuple):
    share: float
    other_events: float  # in a series-week; they include real holidays and parades


class PlantedOutages:
    """From day 21 on, the six busiest hours in a row of one midweek day a fortnight are scaled."""

    def __init__(self, factor: float, seed: int = 0) -> None:
        whole = pl.read_parquet(data_folder() / "pedestrians.parquet").sort("series", "timestamp")
        sizes = whole.group_by("series", maintain_order=True).len()["len"]
        self.offsets = np.cumsum([0, *sizes])
        values = whole["value"].to_numpy().copy()
        days = whole["timestamp"].dt.epoch("d").to_numpy()
        weekdays = whole["timestamp"].dt.weekday().to_numpy()
        rng = np.random.default_rng(seed)
        self.judged = np.zeros(len(values), bool)
        outages = []
        for start, stop in zip(self.offsets, self.offsets[1:], strict=False):
            day = days[start:stop] - days[start]
            self.judged[start:stop] = day >= _FIRST_DAY
            for first in range(_FIRST_DAY, day[-1] - 7, 14):
                in_week = (day >= first) & (day < first + 7)
                rows = start + np.flatnonzero(
                    in_week & (weekdays[start:stop] == rng.integers(2, 5))
                )
                if len(rows) < 20 or not values[rows].sum() > 0:
                    continue  # The counter itself was out that day.
                busiest = np.convolve(values[rows], np.ones(_HOURS), "valid").argmax()
                outages.append(rows[busiest : busiest + _HOURS])
        self.outages = np.array(outages)
        values[self.outages] *= factor
        self.frame = whole.with_columns(value=pl.Series(values))

    def found(self, flags: NDArray[np.bool_]) -> Found:
        """Other events are runs of flags, joined across up to 5 rows, that miss every outage."""
        events = runs(flags & self.judged, self.offsets, _JOINED_ROWS)
        planted = np.sort(self.outages.ravel())
        others = np.searchsorted(planted, events.starts) == np.searchsorted(planted, events.stops)
        weeks = self.judged.sum() / 168
        return Found(float(flags[self.outages].any(axis=1).mean()), float(others.sum() / weeks))
