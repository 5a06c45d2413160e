"""The latest steps of each series, laid out in time as the scorer lays them out."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from rpe_fast.batch.counters import counters_among
from rpe_fast.batch.counting import tally_rows
from rpe_fast.batch.repeats import check_repeats
from rpe_fast.columns import Columns
from rpe_fast.columns.grouping import group_frame
from rpe_fast.columns.times import step_ticks
from rpe_fast.columns.values import numbers
from rpe_fast.core import Fleet, model_input
from rpe_fast.kernels.arrays import Floats, Skips, read_only
from rpe_fast.kernels.rows.clock import REPEAT
from rpe_fast.options import Options


class Stretches:
    """An input's series, in order of first appearance. `keys` has their ids."""

    def __init__(self, whole: pl.LazyFrame, columns: Columns, options: Options) -> None:
        step = step_ticks(options.step, columns)
        frame = columns.needed(whole).collect()
        _, times, _, groups = group_frame(frame, columns)
        check_repeats(tally_rows(groups, frame.height), whole, columns, options)

        self.keys, self.count = groups.keys, len(groups.offsets) - 1
        self._offsets = read_only(groups.offsets, np.int64)
        places = np.arange(groups.offsets[-1], dtype=np.uint32)
        self._order = read_only(places if groups.order is None else groups.order, np.uint32)
        self._skips = np.zeros(len(places), np.int32)
        self._values = []
        for name in columns.values:
            fleet = Fleet(
                groups.offsets, numbers(frame[name]).to_numpy(), times, groups.order, step
            )
            values, self._skips = model_input(options, fleet)
            is_counter = counters_among(options, self.keys, self.count, name)
            if is_counter is not None:
                rates, _ = model_input(replace(options, counter=True), fleet)
                rows = self._order[np.repeat(is_counter, np.diff(groups.offsets))]
                values = values.copy()
                values[rows] = rates[rows]
            self._values.append(values)

    def latest(self, steps: int) -> Iterator[Floats]:
        """At most so many steps of each value column of each series, in turn."""
        for start, stop in itertools.pairwise(self._offsets.tolist()):
            for values in self._values:
                yield _laid_out(values[self._order[start:stop]], self._skips[start:stop], steps)


def _laid_out(values: Floats, skips: Skips, steps: int) -> Floats:
    """The steps up to the last value, with NaN for those that are absent or missing."""
    places = np.cumsum(skips + 1)
    known = np.isfinite(values) & (skips != REPEAT)
    if not known.any():
        return np.full(min(len(values), steps), np.nan)
    places = places[known]
    values = values[known]
    first = max(places[0], places[-1] - steps + 1)
    laid = np.full(places[-1] - first + 1, np.nan)
    laid[places[places >= first] - first] = values[places >= first]
    return laid
