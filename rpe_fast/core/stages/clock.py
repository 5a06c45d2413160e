"""The stage that finds absent steps and repeated timestamps."""

import numpy as np

from rpe_fast.core.records import Records
from rpe_fast.core.stage import Stage
from rpe_fast.kernels.arrays import read_only
from rpe_fast.kernels.rows.clock import CLOCK_SIZE, count_skips
from rpe_fast.options import Options


class Clock(Stage):
    """Fills the run's `skips` and `steps`, and the scores' count of absent steps."""

    name = "clock"
    dtype = np.int64

    @classmethod
    def is_used(cls, options: Options) -> bool:
        return options.step != "rows"

    @classmethod
    def record_size(cls, options: Options) -> int:
        return CLOCK_SIZE

    def prepare(self) -> None:
        if self.run.fleet.times is not None:
            self._clocks = self.before.table(np.zeros(CLOCK_SIZE, np.int64))
            self._times = read_only(self.run.fleet.times, np.int64)
            self.run.by_series(self._find_gaps)

    def records(self) -> Records:
        return self.before if self.run.fleet.times is None else Records.of_table(self._clocks)

    def _find_gaps(self, task: range) -> None:
        run = self.run
        own = slice(task.start, task.stop)
        offsets = run.offsets_of(task)
        skips = np.empty(offsets[-1] - offsets[0], np.int32)
        count_skips(
            self._times,
            run.order,
            offsets,
            int(run.fleet.step),
            run.options.window,
            self._clocks[own],
            skips,
            run.scores.absent[own],
        )
        if skips.any():
            run.skips[task] = skips
            places = np.flatnonzero(skips)
            owners = np.searchsorted(offsets, places + offsets[0], side="right") - 1
            run.steps[own] += np.bincount(owners, skips[places], len(task)).astype(np.int64)
