"""The output columns that follow from a row's value, estimate and score alone."""

import math

from rpe_fast.kernels.arrays import Codes, Floats
from rpe_fast.kernels.compiler.jit import kernel
from rpe_fast.kernels.status import MISSING, OK, WARMUP

_LARGEST = 1.7976931348623157e308


@kernel
def flag_rows(
    values: Floats,
    side: float,
    threshold: float,
    expected: Floats,
    score: Floats,
    residual: Floats,
    flagged: Codes,
    status: Codes,
) -> None:
    """Blank the unscored rows, and zero the score where the residual's sign is against `side`."""
    for row in range(values.size):
        value, estimate, strangeness = values[row], expected[row], score[row]
        known = abs(value) <= _LARGEST
        scored = known & (estimate == estimate)
        difference = max(min(value - estimate, _LARGEST), -_LARGEST)
        strangeness = 0.0 if difference * side < 0.0 else strangeness
        expected[row] = estimate if scored else math.nan
        residual[row] = difference if scored else math.nan
        score[row] = strangeness if scored else math.nan
        flagged[row] = scored & (strangeness > threshold)
        status[row] = OK if scored else (WARMUP if known else MISSING)
