"""The output columns that follow from a row's value, estimate and score alone."""

import math
from typing import NamedTuple

from rpe_fast.kernels.arrays import Codes, Floats
from rpe_fast.kernels.compiler.jit import kernel
from rpe_fast.kernels.status import MISSING, OK, WARMUP

_LARGEST = 1.7976931348623157e308


class Rule(NamedTuple):
    """The options that only shape the output."""

    side: float  # the sign of the residuals that count; 0 for both
    threshold: float
    least_change: float
    least_share: float  # of the expected value


@kernel
def flag_rows(
    values: Floats,
    rule: Rule,
    expected: Floats,
    score: Floats,
    residual: Floats,
    flagged: Codes,
    status: Codes,
) -> None:
    """Blank the unscored rows, and zero the score of the residuals that the rule leaves out."""
    for row in range(values.size):
        value = values[row]
        estimate = expected[row]
        known = abs(value) <= _LARGEST
        scored = known & (estimate == estimate)
        difference = max(min(value - estimate, _LARGEST), -_LARGEST)
        is_small = abs(difference) < rule.least_change + rule.least_share * abs(estimate)
        strangeness = 0.0 if (difference * rule.side < 0.0) | is_small else score[row]
        expected[row] = estimate if scored else math.nan
        residual[row] = difference if scored else math.nan
        score[row] = strangeness if scored else math.nan
        flagged[row] = scored & (strangeness > rule.threshold)
        status[row] = OK if scored else (WARMUP if known else MISSING)
