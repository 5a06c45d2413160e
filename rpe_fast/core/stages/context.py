"""The two stages that hold what the score with `context` remembers.

They run inside the model's kernel, a step at a time, since each step's result feeds the next.
"""

import numpy as np

from rpe_fast.core.records import Records, offsets_of
from rpe_fast.core.stage import Stage
from rpe_fast.kernels.arrays import read_only
from rpe_fast.kernels.memory.context import CONTEXT_SIZE, TABLES_SIZE
from rpe_fast.kernels.memory.context_records import pack_rows
from rpe_fast.options import Options


class Baseline(Stage):
    """The level, the spreads, what is routine, and the incident under way."""

    name = "baseline"

    @classmethod
    def is_used(cls, options: Options) -> bool:
        return options.context

    @classmethod
    def record_size(cls, options: Options) -> int:
        return CONTEXT_SIZE

    @classmethod
    def working_size(cls, options: Options) -> int:
        return 0

    def prepare(self) -> None:
        run = self.run
        self._after = np.empty((len(run.steps) * run.keep_state, CONTEXT_SIZE))
        run.context = run.context._replace(
            old_baselines=read_only(self.before.values, np.float64),
            old_baseline_offsets=read_only(self.before.offsets, np.int64),
            baselines=self._after.ravel(),
        )

    def records(self) -> Records:
        return Records.of_table(self._after)


class Profiles(Baseline):
    """The seasonal tables, as far as the series has filled them."""

    name = "profiles"
    dtype = np.uint32

    @classmethod
    def record_size(cls, options: Options) -> int:
        return 0 if options.season == "off" else TABLES_SIZE

    def prepare(self) -> None:
        run = self.run
        series = len(run.steps) * run.keep_state
        self._room = np.empty((series, self.record_size(run.options)), np.uint32)
        self._sizes = np.zeros(series, np.int64)
        run.context = run.context._replace(
            old_profiles=read_only(self.before.values, np.uint32),
            old_profile_offsets=read_only(self.before.offsets, np.int64),
            profiles=self._room.ravel(),
            profile_sizes=self._sizes,
        )

    def records(self) -> Records:
        offsets = offsets_of(self._sizes)
        words = np.empty(offsets[-1], np.uint32)
        pack_rows(self._room, offsets, words)
        return Records(words, offsets)
