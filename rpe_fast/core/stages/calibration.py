"""The stage that turns residuals into probabilities: the `evt` and `lssm` calibrations."""

from typing import Any

import numpy as np

from rpe_fast.core.records import Records
from rpe_fast.core.stage import Stage
from rpe_fast.kernels.arrays import Floats, Ints, Positions, read_only
from rpe_fast.kernels.calibration.calibrate import SHARED_SIZE, Method, calibrate_rows
from rpe_fast.kernels.calibration.lssm import LSSM_SIZE
from rpe_fast.options import SIGNS, Options

_STATE_SIZES = {"robust": 0, "evt": SHARED_SIZE, "lssm": SHARED_SIZE + LSSM_SIZE}


class Calibration(Stage):
    """Replaces `score` and `is_anomaly`, and adds `p_value`."""

    name = "calibration"

    @classmethod
    def is_used(cls, options: Options) -> bool:
        return options.calibration != "robust"

    @classmethod
    def record_size(cls, options: Options) -> int:
        return state_size(options)

    @classmethod
    def columns(cls, options: Options) -> dict[str, Any]:
        return {"p_value": np.float64}

    def finish(self) -> None:
        scores = self.run.scores
        self._states = self.before.table(np.zeros(state_size(self.run.options)))
        scores.columns["p_value"].fill(np.nan)
        self.run.by_series(self._calibrate)
        np.greater(scores.score, self.run.options.threshold, out=scores.is_anomaly)

    def records(self) -> Records:
        return Records.of_table(self._states)

    def _calibrate(self, task: range) -> None:
        run = self.run
        columns = (
            run.scores.columns[name] for name in ("residual", "expected", "score", "p_value")
        )
        states = self._states[task.start : task.stop]
        calibrate(run.options, run.order, run.offsets_of(task), states, *columns)


def state_size(options: Options) -> int:
    """How many floats the calibration keeps for a series. They are all 0 for a new one."""
    return _STATE_SIZES[options.calibration]


def calibrate(
    options: Options,
    order: Positions,
    offsets: Ints,
    state: Floats,
    residual: Floats,
    expected: Floats,
    score: Floats,
    p_value: Floats,
) -> None:
    """Advance `state`, a row a series, and fill `score` and `p_value` where there is a residual.

    `score` comes in holding the robust score, which stands in until a series has some history.
    """
    if options.calibration == "robust" or state.shape != (len(offsets) - 1, state_size(options)):
        raise ValueError(f"no {options.calibration} calibration has a state of shape {state.shape}")
    method = Method(options.calibration == "lssm", SIGNS[options.direction], options.max_repair_run)
    order = read_only(order, np.uint32)
    offsets = read_only(offsets, np.int64)
    calibrate_rows(method, order, offsets, state, residual, expected, score, p_value)
