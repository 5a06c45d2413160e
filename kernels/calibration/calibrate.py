"""The causal pass that turns residuals into p-values, and into scores with those Gaussian tails.

Rows that deviate the way that counts, by more than rounding error, are judged among their kind.
Their share of all rows then scales the p-value, and every other row has the p-value 1.
"""

import math
from typing import NamedTuple

from rpe_fast.kernels.arrays import Floats, Ints, Positions, row_at
from rpe_fast.kernels.calibration.evt import EVT_SIZE, judge_peak
from rpe_fast.kernels.calibration.lssm import innovation_of, observe
from rpe_fast.kernels.calibration.normal import score_of_student, tail_of
from rpe_fast.kernels.calibration.recent import RECENT_SIZE, held, remember
from rpe_fast.kernels.compiler.jit import kernel, stage

# A series' state: two fading counts, the recent magnitudes, their tail, and any filters.
_ROWS, _DEVIATING, _RECENT = range(3)
_TAIL = _RECENT + RECENT_SIZE
SHARED_SIZE = _TAIL + EVT_SIZE

_FADE = 1 - 1 / 500
_ROUNDING = 1e-13
_LARGEST = 1e307
# Until it has this many magnitudes, a series' robust score is read as Student's t.
_ENOUGH = 20
_EARLY_FREEDOM = 10.0


class Method(NamedTuple):
    state_space: bool  # judge innovations, not the residuals themselves
    sign: float  # of the deviations that count; 0 for both
    longest_mask: int


@kernel
def calibrate_rows(
    method: Method,
    order: Positions,
    offsets: Ints,
    states: Floats,
    residual: Floats,
    expected: Floats,
    score: Floats,
    p_value: Floats,
) -> None:
    """Replace each scored row's robust score, fill its p-value, and advance `states`."""
    for series in range(offsets.size - 1):
        state = states[series]
        for place in range(offsets[series], offsets[series + 1]):
            row = row_at(order, place)
            if not math.isnan(residual[row]):
                bounded = min(max(residual[row], -_LARGEST), _LARGEST)
                rounding = _ROUNDING * abs(expected[row])
                score[row], p_value[row] = _judge(method, state, bounded, rounding, score[row])


@stage
def _judge(
    method: Method, state: Floats, residual: float, rounding: float, robust_score: float
) -> tuple[float, float]:
    recent = state[_RECENT:_TAIL]
    tail = state[_TAIL:SHARED_SIZE]
    filters = state[SHARED_SIZE:]
    surprise = innovation_of(filters, residual) if method.state_space else residual
    magnitude = abs(surprise)
    real = magnitude > rounding
    counts = real and method.sign * surprise >= 0 and method.sign * residual >= 0
    state[_ROWS] = state[_ROWS] * _FADE + 1
    state[_DEVIATING] = state[_DEVIATING] * _FADE + counts

    score = 0.0
    p_value = 1.0
    if counts:
        if held(recent) < _ENOUGH:
            score = score_of_student(robust_score, _EARLY_FREEDOM)
        else:
            score = judge_peak(recent, tail, magnitude)
        p_value = max(tail_of(score) * state[_DEVIATING] / state[_ROWS], 1 / _LARGEST)

    if method.state_space:
        observe(recent, filters, residual, method.longest_mask)
    # The state-space model's noise is symmetric, so it learns from both signs.
    if counts or (real and method.state_space):
        remember(recent, magnitude)
    return score, p_value
