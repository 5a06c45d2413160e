"""Probabilities from residuals: the `evt` and `lssm` calibrations."""

import numpy as np

from rpe_fast.kernels.arrays import Floats, Ints, Positions, read_only
from rpe_fast.kernels.calibration.calibrate import SHARED_SIZE, Method, calibrate_rows
from rpe_fast.kernels.calibration.lssm import LSSM_SIZE
from rpe_fast.options import Options

_STATE_SIZES = {"robust": 0, "evt": SHARED_SIZE, "lssm": SHARED_SIZE + LSSM_SIZE}
_SIGNS = {"both": 0.0, "up": 1.0, "down": -1.0}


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
    method = Method(
        options.calibration == "lssm", _SIGNS[options.direction], options.max_repair_run
    )
    order, offsets = read_only(order, np.uint32), read_only(offsets, np.int64)
    calibrate_rows(method, order, offsets, state, residual, expected, score, p_value)
