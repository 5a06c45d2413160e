"""The stage that scores the rate of a running total, and answers in the total's units."""

import numpy as np

from rpe_fast.core.records import Records, States
from rpe_fast.core.stage import NO_SKIPS, Stage
from rpe_fast.kernels.arrays import read_only
from rpe_fast.kernels.rows.counter import Rates, fill_rates
from rpe_fast.options import Options

_NEW = np.array([np.nan, 0.0, 0.0, np.nan])
_IN_MODEL_1 = (33, 34, 35)  # where version 1 of the model's record kept the first three entries


class Counter(Stage):
    """Replaces the run's `values` with their rates."""

    name = "counter"

    @classmethod
    def is_used(cls, options: Options) -> bool:
        return options.counter

    @classmethod
    def record_size(cls, options: Options) -> int:
        return len(_NEW)

    @classmethod
    def migrate(cls, saved: States, versions: dict[str, int], options: Options) -> Records:
        model = saved["model"]
        table = np.tile(_NEW, (len(model.sizes), 1))
        for entry, index in enumerate(_IN_MODEL_1):
            table[:, entry] = np.where(model.sizes > 0, model.entries(index), _NEW[entry])
        return Records.of_table(table)

    def prepare(self) -> None:
        run = self.run
        timed = run.fleet.times is not None and run.options.step != "rows"
        self._totals = run.values
        self._times = read_only(np.asarray(run.fleet.times if timed else ()), np.int64)
        self._rates = Rates(*np.full((3, len(run.values)), np.nan))
        self._tallies = self.before.table(_NEW)
        run.by_series(self._find_rates)
        run.values = read_only(self._rates.rate, np.float64)

    def finish(self) -> None:
        self.run.by_rows(self._restore)
        self.run.values = self._totals

    def records(self) -> Records:
        return Records.of_table(self._tallies)

    def _find_rates(self, task: range) -> None:
        run = self.run
        fill_rates(
            run.order,
            run.offsets_of(task),
            self._totals,
            self._times,
            run.skips.get(task, NO_SKIPS),
            run.options.context,
            self._tallies[task.start : task.stop],
            self._rates,
        )

    def _restore(self, rows: slice) -> None:
        """Turn expected rates into expected totals. A row with no rate is just as expected."""
        rate, before, elapsed = (column[rows] for column in self._rates)
        expected = self.run.scores.expected[rows]
        rated = np.isfinite(rate)
        with np.errstate(over="ignore", invalid="ignore"):
            total = np.nan_to_num(before + expected * elapsed)
        np.copyto(expected, np.where(rated, total, self._totals[rows]), where=~np.isnan(expected))
        self.run.scores.score[rows][~rated] = 0.0
        if self.run.options.bands:
            for name, open_end in (("lower", -np.inf), ("upper", np.inf)):
                limit = self.run.scores.columns[name][rows]
                with np.errstate(over="ignore", invalid="ignore"):
                    limit[:] = np.where(rated, before + limit * elapsed, open_end)
