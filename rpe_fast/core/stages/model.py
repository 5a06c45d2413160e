"""The stage that runs RPE: an expected value and a score for each row."""

from typing import Any

import numpy as np

from rpe_fast.core.calendar import TimeUnits, calendar_of, follows_times, local_times
from rpe_fast.core.records import Records, States, offsets_of
from rpe_fast.core.settings import settings_of, workspace_for
from rpe_fast.core.stage import NO_INTS, NO_SKIPS, Stage
from rpe_fast.kernels.arrays import Ints, read_only
from rpe_fast.kernels.loop.advance import StoredRecords, advance_series
from rpe_fast.kernels.loop.feed import Rows
from rpe_fast.kernels.memory.settings import Settings
from rpe_fast.kernels.memory.workspace import FITTED_AT, MEMORY_SIZE, STEPS
from rpe_fast.options import Options

_MEMORY_SIZE_1 = 36
_NO_BAND = np.empty(0)


class Model(Stage):
    """Fills `expected` and `score`. Its record is laid out in `kernels.memory.records`."""

    name = "model"
    version = 2

    @classmethod
    def record_size(cls, options: Options) -> int:
        return int(_record_sizes(settings_of(options), np.array([options.max_train]))[0])

    @classmethod
    def working_size(cls, options: Options) -> int:
        return 0

    @classmethod
    def columns(cls, options: Options) -> dict[str, Any]:
        return dict.fromkeys(("residual", "expected", "score"), np.float64)

    @classmethod
    def migrate(cls, saved: States, versions: dict[str, int], options: Options) -> Records:
        """Version 1 went on with the memory of the score and the counter, which now have their own.

        Zeros in the place of `FITTED_AT` and `FITTED_SPREAD` ask for a fit when the next is due.
        """
        old = saved[cls.name]
        starts = old.offsets[:-1][old.sizes > 0, None]
        values = old.values.copy()
        values[starts + np.arange(FITTED_AT, MEMORY_SIZE)] = 0.0
        values = np.delete(values, (starts + np.arange(MEMORY_SIZE, _MEMORY_SIZE_1)).ravel())
        return Records(values, offsets_of(np.maximum(old.sizes - _MEMORY_SIZE_1 + MEMORY_SIZE, 0)))

    def prepare(self) -> None:
        run = self.run
        self._settings = settings_of(run.options)
        self._calendar = self._settings.calendar
        self._times = NO_INTS
        if run.options.context:
            is_timed = run.fleet.times is not None and follows_times(run.options)
            axis = run.fleet.axis if is_timed else TimeUnits()
            self._calendar = calendar_of(run.options, axis)
            if is_timed and run.fleet.times is not None:
                self._times = read_only(local_times(run.options, axis, run.fleet.times), np.int64)
        self._after = Records(np.empty(0), np.empty(0, np.int64))
        if run.keep_state:
            steps = run.steps + self.before.entries(STEPS).astype(np.int64)
            self._after = Records.of_sizes(_record_sizes(self._settings, steps), np.float64)
        self._stored = StoredRecords(
            read_only(self.before.values, np.float64),
            read_only(self.before.offsets, np.int64),
            self._after.values,
            read_only(self._after.offsets, np.int64),
        )
        if run.offsets[-1] < len(run.values):
            run.scores.expected.fill(np.nan)
        run.by_series(self._score)

    def records(self) -> Records:
        return self._after

    def _score(self, task: range) -> None:
        run = self.run
        # Longest first, so that the lanes run dry together.
        queue = task.start + np.argsort(-run.steps[task.start : task.stop], kind="stable")
        first = int(run.offsets[task.start])
        skips = run.skips.pop(task, NO_SKIPS)
        columns = run.scores.columns
        bands = (columns.get(name, _NO_BAND) for name in ("lower", "upper"))
        rows = Rows(
            run.order,
            run.values,
            skips,
            first,
            self._times,
            columns["expected"],
            columns["score"],
            *bands,
        )
        settings = self._settings._replace(calendar=self._calendar)
        work, extras = workspace_for(self._settings)
        advance_series(settings, queue, run.offsets, rows, self._stored, run.context, work, extras)
        if run.progress:
            run.progress(int(run.offsets[task.stop]) - first)


def _record_sizes(settings: Settings, steps: Ints) -> Ints:
    """The floats in the record of a series that has seen so many steps."""
    basis = (steps >= settings.window) * (settings.window + 1) * settings.max_rank
    held = np.minimum(steps, settings.max_train) + np.minimum(steps, settings.side_history)
    sizes: Ints = MEMORY_SIZE + basis + held
    return sizes
