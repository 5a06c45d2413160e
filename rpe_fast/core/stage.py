"""What a stage of scoring declares, and what the stages of one run share."""

import itertools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from rpe_fast.core.fleet import Fleet, Scores
from rpe_fast.core.records import Records, States
from rpe_fast.kernels.arrays import Ints, Skips, read_only
from rpe_fast.kernels.compiler.lanes import LANES
from rpe_fast.kernels.memory.context_records import ContextRecords
from rpe_fast.options import Options
from rpe_fast.support.threads import run_tasks

_TASK_ROWS = 1 << 20  # about a tenth of a second, so that progress and interrupts are prompt
_LEAST_TASK_ROWS = 1 << 14
_SLICE_ROWS = 1 << 18
_NO_ORDER = read_only(np.empty(0), np.uint32)
NO_SKIPS = np.empty(0, np.int32)
NO_INTS = read_only(np.empty(0), np.int64)
_NO_CONTEXT = ContextRecords(
    old_baselines=read_only(np.empty(0), np.float64),
    old_baseline_offsets=NO_INTS,
    old_profiles=_NO_ORDER,
    old_profile_offsets=NO_INTS,
    baselines=np.empty(0),
    profiles=np.empty(0, np.uint32),
    profile_sizes=np.empty(0, np.int64),
)


class Run:
    """One call of `advance`: its rows, and what each stage leaves for the next."""

    def __init__(
        self,
        options: Options,
        fleet: Fleet,
        scores: Scores,
        keep_state: bool,
        threads: int,
        progress: Callable[[int], None] | None,
    ) -> None:
        self.options = options
        self.fleet = fleet
        self.scores = scores
        self.keep_state = keep_state
        self.progress = progress
        self.offsets = read_only(fleet.offsets, np.int64)
        self.order = _NO_ORDER if fleet.order is None else read_only(fleet.order, np.uint32)
        self.values = read_only(fleet.values, np.float64)  # as the model is to see them
        self.steps = self.offsets[1:] - self.offsets[:-1]  # of each series, absent ones included
        self.skips: dict[range, Skips] = {}  # of the tasks that have any
        self.context = _NO_CONTEXT
        self._threads = threads
        self._tasks = _tasks(self.offsets, threads)

    def offsets_of(self, task: range) -> Ints:
        """The offsets of a task's series."""
        return self.offsets[task.start : task.stop + 1]

    def by_series(self, work: Callable[[range], None]) -> None:
        """Call `work` on runs of series, in parallel. Every stage gets the same runs."""
        run_tasks(work, self._tasks, self._threads)

    def by_rows(self, work: Callable[[slice], None]) -> None:
        """Call `work` on slices of the rows, in parallel."""
        starts = range(0, len(self.values), _SLICE_ROWS)
        run_tasks(work, [slice(at, at + _SLICE_ROWS) for at in starts], self._threads)


class Stage:
    """One part of scoring. Saving, stacking, memory estimates and migration loop over these.

    The stages first `prepare` in the order of `STAGES`, and then `finish` in the reverse order, so
    one that changes the model's input can change its output back.
    """

    name: ClassVar[str]
    """Its state is stored in the column of this name, with `_` before it."""
    version: ClassVar[int] = 1
    """Of its record's layout and meaning; 0 for a stage that remembers nothing."""
    dtype: ClassVar[type[np.generic]] = np.float64

    def __init__(self, run: Run, before: Records) -> None:
        self.run = run
        self.before = before

    @classmethod
    def is_used(cls, options: Options) -> bool:
        return True

    @classmethod
    def record_size(cls, options: Options) -> int:
        """The most numbers that one series' record holds."""
        return 0

    @classmethod
    def working_size(cls, options: Options) -> int:
        """The numbers that it holds for each series in a run that keeps no state."""
        return cls.record_size(options)

    @classmethod
    def columns(cls, options: Options) -> dict[str, Any]:
        """The result columns that it fills, with their NumPy types."""
        return {}

    @classmethod
    def migrate(cls, saved: States, versions: dict[str, int], options: Options) -> Records | None:
        """Its records from those that were saved with other `versions`; None to start anew."""
        return None

    def prepare(self) -> None:
        """Do what comes before the stages after this one."""

    def finish(self) -> None:
        """Do what comes after the stages after this one."""

    def records(self) -> Records:
        """What the series remember after the run."""
        return self.before


def _tasks(offsets: Ints, threads: int) -> list[range]:
    """Runs of series with about equal rows, cut where the lanes are full."""
    series = len(offsets) - 1
    rows = int(offsets[-1])
    if series <= LANES or rows <= _LEAST_TASK_ROWS:
        return [range(series)] if series else []
    wanted = max(-(-rows // _TASK_ROWS), 1 if threads == 1 else 4 * threads)
    wanted = -(-wanted // threads) * threads
    cuts = np.searchsorted(offsets, np.arange(1, wanted) * (rows / wanted))
    edges = sorted({0, series, *np.minimum((cuts + LANES // 2) // LANES * LANES, series).tolist()})
    return [range(start, stop) for start, stop in itertools.pairwise(edges)]
