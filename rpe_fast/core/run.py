"""The core operation behind every entry point: advance these series' states by these values."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpe_fast.core.model import record_sizes, settings_of, workspace_for
from rpe_fast.core.stages.counter import Counter
from rpe_fast.kernels.arrays import Codes, Floats, Ints, Positions, Skips, read_only
from rpe_fast.kernels.compiler.lanes import LANES
from rpe_fast.kernels.loop.advance import Records, advance_series
from rpe_fast.kernels.loop.feed import Rows
from rpe_fast.kernels.memory.settings import Settings
from rpe_fast.kernels.memory.workspace import STEPS
from rpe_fast.kernels.rows.clock import CLOCK_SIZE, count_skips
from rpe_fast.kernels.rows.flags import fill_verdicts
from rpe_fast.options import Options
from rpe_fast.support.threads import run_tasks, thread_count

_TASK_ROWS = 1 << 20  # about a tenth of a second, so that progress and interrupts are prompt
_LEAST_TASK_ROWS = 1 << 14
_SIDES = {"both": 0.0, "up": 1.0, "down": -1.0}
_NO_ORDER = read_only(np.empty(0), np.uint32)
_NO_OFFSETS = read_only(np.empty(0), np.int64)
_NO_SKIPS = np.empty(0, np.int32)


class Fleet(NamedTuple):
    """The new rows of some series.

    Series i holds the places `offsets[i]:offsets[i + 1]`, in time order, and `order` leads from a
    place to a row of `values` and `times`. Rows that it does not list stay unscored.
    """

    offsets: Ints
    values: Floats  # NaN or infinite where missing
    times: Ints | None = None  # None counts rows
    order: Positions | None = None  # None where the rows are already grouped
    step: int = 0  # in the units of `times`; 0 learns it


class States(NamedTuple):
    """What each series remembers. An empty record and rows of zeros are a new series."""

    model: Floats  # ragged records: see `kernels.records`
    model_offsets: Ints
    clock: Ints
    calibration: Floats

    @classmethod
    def new(cls, options: Options, series: int) -> "States":
        """The states of series that have seen nothing."""
        clock = np.zeros((series, CLOCK_SIZE), np.int64)
        calibration = np.zeros((series, _calibration_size(options)))
        return cls(np.empty(0), np.zeros(series + 1, np.int64), clock, calibration)


class Scores(NamedTuple):
    """Results in the order of `Fleet.values`, NaN where a row is unscored."""

    residual: Floats
    expected: Floats
    score: Floats
    is_anomaly: NDArray[np.bool_]
    status: Codes
    p_value: Floats | None
    absent: Ints  # for each series, the steps that the clock found no row for


def _calibration_size(options: Options) -> int:
    if options.calibration == "robust":
        return 0
    from rpe_fast.core.stages.calibration import state_size

    return state_size(options)


def state_bytes(options: Options) -> int:
    """The most bytes that one series' state takes in memory."""
    model = int(record_sizes(settings_of(options), np.array([options.max_train]))[0])
    return 8 * (model + CLOCK_SIZE + _calibration_size(options))


def _tasks(offsets: Ints, threads: int) -> list[range]:
    """Runs of series with about equal rows, cut where the lanes are full."""
    series, rows = len(offsets) - 1, int(offsets[-1])
    if series <= LANES or rows <= _LEAST_TASK_ROWS:
        return [range(series)] if series else []
    wanted = max(-(-rows // _TASK_ROWS), 1 if threads == 1 else 4 * threads)
    wanted = -(-wanted // threads) * threads
    cuts = np.searchsorted(offsets, np.arange(1, wanted) * (rows / wanted))
    edges = sorted({0, series, *np.minimum((cuts + LANES // 2) // LANES * LANES, series).tolist()})
    return [range(start, stop) for start, stop in itertools.pairwise(edges)]


class _Run:
    """One call of `advance`. Each method does one stage for one task."""

    def __init__(self, options: Options, fleet: Fleet, states: States | None) -> None:
        self.options, self.fleet = options, fleet
        self.settings: Settings = settings_of(options)
        self.offsets = read_only(fleet.offsets, np.int64)
        self.values = read_only(fleet.values, np.float64)
        self.order = _NO_ORDER if fleet.order is None else read_only(fleet.order, np.uint32)
        series, rows = len(self.offsets) - 1, len(self.values)
        start = states or States.new(options, series)
        self.clock = np.array(start.clock, np.int64, order="C") if states else start.clock
        self.calibration = np.array(start.calibration, np.float64, order="C")
        self.steps = self.offsets[1:] - self.offsets[:-1]
        self.skips: dict[range, Skips] = {}
        self.records = Records(
            read_only(start.model, np.float64),
            read_only(start.model_offsets, np.int64),
            np.empty(0),
            _NO_OFFSETS,
        )
        self.counter: Counter | None = None
        if options.counter:
            self.counter = Counter(self.values, fleet.times, start.model, start.model_offsets)
        # In one piece, which the allocator reuses from call to call without new page faults.
        residual, expected, score = np.empty((3, rows))
        if self.offsets[-1] < rows:
            expected.fill(np.nan)
        self.scores = Scores(
            residual=residual,
            expected=expected,
            score=score,
            is_anomaly=np.empty(rows, np.bool_),
            status=np.empty(rows, np.uint8),
            p_value=None if options.calibration == "robust" else np.full(rows, np.nan),
            absent=np.zeros(series, np.int64),
        )

    def find_gaps(self, task: range) -> None:
        assert self.fleet.times is not None
        own, offsets = slice(task.start, task.stop), self.offsets[task.start : task.stop + 1]
        skips = np.empty(offsets[-1] - offsets[0], np.int32)
        times, step = read_only(self.fleet.times, np.int64), int(self.fleet.step)
        clock, absent = self.clock[own], self.scores.absent[own]
        count_skips(times, self.order, offsets, step, self.settings.window, clock, skips, absent)
        if skips.any():
            self.skips[task] = skips
            places = np.flatnonzero(skips)
            owners = np.searchsorted(offsets, places + offsets[0], side="right") - 1
            self.steps[own] += np.bincount(owners, skips[places], len(task)).astype(np.int64)

    def make_room_for_records(self) -> None:
        old, starts = self.records.old, self.records.old_offsets
        steps, resumed = self.steps.copy(), starts[1:] > starts[:-1]
        steps[resumed] += old[starts[:-1][resumed] + STEPS].astype(np.int64)
        offsets = np.zeros(len(starts), np.int64)
        np.cumsum(record_sizes(self.settings, steps), out=offsets[1:])
        self.records = Records(old, starts, np.empty(offsets[-1]), read_only(offsets, np.int64))

    def score(self, task: range) -> int:
        # Longest first, so that the lanes run dry together.
        queue = task.start + np.argsort(-self.steps[task.start : task.stop], kind="stable")
        first, skips = int(self.offsets[task.start]), self.skips.pop(task, _NO_SKIPS)
        values = self.values
        if self.counter:
            self.counter.find_rates(task, self.order, self.offsets, skips)
            values = read_only(self.counter.rates.rate, np.float64)
        rows = Rows(self.order, values, skips, first, self.scores.expected, self.scores.score)
        work, extras = workspace_for(self.settings)
        advance_series(self.settings, queue, self.offsets, rows, self.records, work, extras)
        return int(self.offsets[task.stop]) - first

    def judge(self, rows: slice) -> None:
        out, side = self.scores, _SIDES[self.options.direction]
        if self.counter:
            self.counter.restore(rows, out.expected, out.score)
        fill_verdicts(
            self.values[rows],
            side,
            self.options.threshold,
            out.expected[rows],
            out.score[rows],
            out.residual[rows],
            out.is_anomaly[rows].view(np.uint8),
            out.status[rows],
        )

    def calibrate(self, task: range) -> None:
        from rpe_fast.core.stages.calibration import calibrate

        out, offsets = self.scores, self.offsets[task.start : task.stop + 1]
        assert out.p_value is not None
        state = self.calibration[task.start : task.stop]
        columns = out.residual, out.expected, out.score, out.p_value
        calibrate(self.options, self.order, offsets, state, *columns)


def advance(
    options: Options,
    fleet: Fleet,
    states: States | None = None,
    *,
    keep_state: bool = False,
    threads: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> tuple[Scores, States | None]:
    """Score the fleet's rows from the given states, which are left unchanged.

    Returns the new states too if `keep_state`. `progress` is called, from any thread, with each
    count of rows that has been scored.
    """
    threads, run = thread_count(threads), _Run(options, fleet, states)
    tasks = _tasks(run.offsets, threads)
    if fleet.times is not None:
        run_tasks(run.find_gaps, tasks, threads)
    if keep_state:
        run.make_room_for_records()

    def score(task: range) -> None:
        rows = run.score(task)
        if progress:
            progress(rows)

    run_tasks(score, tasks, threads)
    stretches = [
        slice(at, at + _TASK_ROWS // 4) for at in range(0, len(run.values), _TASK_ROWS // 4)
    ]
    run_tasks(run.judge, stretches, threads)
    if run.scores.p_value is not None:
        run_tasks(run.calibrate, tasks, threads)
        np.greater(run.scores.score, options.threshold, out=run.scores.is_anomaly)
    if not keep_state:
        return run.scores, None
    if run.counter:
        run.counter.save(run.records.new, run.records.new_offsets)
    return run.scores, States(run.records.new, run.records.new_offsets, run.clock, run.calibration)
