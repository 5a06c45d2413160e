"""The `counter` option: score the rate of a running total, and answer in the total's units."""

import numpy as np

from rpe_fast.kernels.arrays import Floats, Ints, Positions, Skips, read_only
from rpe_fast.kernels.memory.workspace import LAST_COUNT, LAST_TIME, TIME_UNIT
from rpe_fast.kernels.rows.counter import Rates, fill_rates

_ENTRIES = np.array([LAST_COUNT, LAST_TIME, TIME_UNIT])


class Counter:
    """The rates of one call's rows. What a series must remember lives in its model's record."""

    def __init__(self, totals: Floats, times: Ints | None, records: Floats, starts: Ints) -> None:
        self.totals = totals
        self.times = read_only(np.empty(0) if times is None else times, np.int64)
        self.rates = Rates(*np.full((3, len(totals)), np.nan))
        self.tallies = np.tile([np.nan, 0.0, 0.0], (len(starts) - 1, 1))
        resumed = starts[1:] > starts[:-1]
        self.tallies[resumed] = records[starts[:-1][resumed, None] + _ENTRIES]

    def find_rates(self, task: range, order: Positions, offsets: Ints, skips: Skips) -> None:
        offsets, tallies = offsets[task.start : task.stop + 1], self.tallies[task.start : task.stop]
        fill_rates(order, offsets, self.totals, self.times, skips, tallies, self.rates)

    def restore(self, rows: slice, expected: Floats, score: Floats) -> None:
        """Turn expected rates into expected totals. A row with no rate is just as expected."""
        rate, before, elapsed = (column[rows] for column in self.rates)
        rated, scored = np.isfinite(rate), ~np.isnan(expected[rows])
        with np.errstate(over="ignore"):
            total = np.nan_to_num(before + expected[rows] * elapsed)
        expected[rows] = np.where(scored, np.where(rated, total, self.totals[rows]), np.nan)
        score[rows] = np.where(rated, score[rows], 0.0)

    def save(self, records: Floats, starts: Ints) -> None:
        records[starts[:-1, None] + _ENTRIES] = self.tallies
