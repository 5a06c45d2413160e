"""The stage that keeps the rows of ignored periods from the model and from the flags."""

import numpy as np
from numpy.typing import NDArray

from rpe_fast.core.stage import Stage
from rpe_fast.errors import InputError
from rpe_fast.kernels.arrays import read_only
from rpe_fast.options import Options


class Ignore(Stage):
    """The model takes those rows for missing, and still says what it would have expected."""

    name = "ignore"
    version = 0

    @classmethod
    def is_used(cls, options: Options) -> bool:
        return options.ignore is not None

    def prepare(self) -> None:
        run = self.run
        self._values = run.values
        self._ignored = self._find_rows()
        run.values = read_only(np.where(self._ignored, np.nan, run.values), np.float64)

    def finish(self) -> None:
        run = self.run
        run.values = self._values
        run.scores.score[self._ignored] = 0.0
        if run.options.bands:
            run.scores.columns["lower"][self._ignored] = -np.inf
            run.scores.columns["upper"][self._ignored] = np.inf

    def _find_rows(self) -> NDArray[np.bool_]:
        run = self.run
        periods = run.fleet.ignored
        times = run.fleet.times
        if periods is None or times is None:
            raise InputError("ignore (--ignore) needs rows with times")
        # A time is inside where more periods have started than have ended.
        for_all = periods.series < 0
        started = np.searchsorted(np.sort(periods.starts[for_all]), times, "right")
        ignored: NDArray[np.bool_] = started > np.searchsorted(
            np.sort(periods.ends[for_all]), times
        )
        if for_all.all():
            return ignored
        order = run.order if run.order.size else np.arange(run.offsets[-1])
        ordered = times[order]
        for series, start, end in zip(*(column[~for_all] for column in periods), strict=True):
            own = slice(run.offsets[series], run.offsets[series + 1])
            first, stop = np.searchsorted(ordered[own], (start, end + 1))
            ignored[order[own][first:stop]] = True
        return ignored
