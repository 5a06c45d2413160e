"""The stage that turns an expected value and a score into the residual, the flag and the status."""

from typing import Any

import numpy as np

from rpe_fast.core.stage import Stage
from rpe_fast.kernels.rows.flags import Rule, flag_rows
from rpe_fast.options import SIGNS, Options, least_change

_SLACK = 1e-5  # The kernels find a band to about six digits of its width.


class Flags(Stage):
    """Applies the options that only shape the output."""

    name = "flags"
    version = 0

    @classmethod
    def columns(cls, options: Options) -> dict[str, Any]:
        bands = dict.fromkeys(("lower", "upper"), np.float64) if options.bands else {}
        return {"is_anomaly": np.bool_, "status": np.uint8} | bands

    def finish(self) -> None:
        options = self.run.options
        self._rule = Rule(SIGNS[options.direction], options.threshold, *least_change(options))
        self.run.by_rows(self._flag)

    def _flag(self, rows: slice) -> None:
        run = self.run
        flag_rows(
            run.values[rows],
            self._rule,
            run.scores.expected[rows],
            run.scores.score[rows],
            run.scores.residual[rows],
            run.scores.is_anomaly[rows].view(np.uint8),
            run.scores.status[rows],
        )
        if run.options.bands:
            self._fit_band(rows, "lower", -1.0)
            self._fit_band(rows, "upper", 1.0)

    def _fit_band(self, rows: slice, name: str, side: float) -> None:
        """Widen one side of the band by the rule. Rounding must not part it from the flag."""
        scores = self.run.scores
        rule = self._rule
        # Times the side, both sides are upper ones.
        value = side * self.run.values[rows]
        expected = side * scores.expected[rows]
        with np.errstate(over="ignore", invalid="ignore"):
            least = expected + (rule.least_change + rule.least_share * np.abs(expected))
            limit = np.maximum(side * scores.columns[name][rows], least)
            if rule.side == -side:
                limit = np.where(np.isnan(expected), np.nan, np.inf)
            flagged = scores.is_anomaly[rows]
            nearly = (
                flagged
                & (value > expected)
                & (limit - value <= _SLACK * (limit - expected))
                & np.isfinite(limit)
            )
            limit = np.where(nearly, np.minimum(limit, np.nextafter(value, -np.inf)), limit)
            limit = np.where(~flagged & (value > limit), value, limit)
        scores.columns[name][rows] = side * limit
