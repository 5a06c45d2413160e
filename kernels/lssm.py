"""The paper's robust linear state-space model, run on residuals (LRPE).

A residual is a hidden level, which decays by φ each step, plus noise. In its steady state the
Kalman filter is `prediction = φ (prediction + gain * innovation)`. The paper gives no parameters,
so a few filters run side by side and the one with the least recent loss predicts. Dynamic masking
treats an innovation over the 95th percentile of recent ones as a missing observation.
"""

import math

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.jit import inline, stage
from rpe_fast.kernels.normal import score_of_student
from rpe_fast.kernels.recent import LEVEL, RECENT_SIZE, RING, SEEN, count_from, held

# White noise; three wandering levels; two autoregressions.
_DECAYS = (0.0, 1.0, 1.0, 1.0, 0.5, 0.85)
_GAINS = (0.0, 0.03, 0.2, 0.9, 0.7, 0.7)
_FILTERS = len(_GAINS)
_BEST, _MASKED_RUN, _DEVIATION, _PREDICTIONS = range(4)
_LOSSES = _PREDICTIONS + _FILTERS
_DOUBTS = _LOSSES + _FILTERS  # the variance that masking has added, over the steady innovation's
LSSM_SIZE = _DOUBTS + _FILTERS

_FADE = 1 - 1 / 200
_MASKED_SHARE = 0.05
_REFRESH = 4  # innovations between estimates of their deviation
_OUTLYING = 3.0  # in 90th percentiles: 4.9 deviations of a Gaussian
_LOST = 100.0  # likewise: a filter this far out starts again


@inline
def innovation_of(filters: Floats, residual: float) -> float:
    """What the best filter did not predict, scaled to the variance of its steady state."""
    best = int(filters[_BEST])
    return float(residual - filters[_PREDICTIONS + best]) / math.sqrt(1 + filters[_DOUBTS + best])


@stage
def judge_innovation(recent: Floats, filters: Floats, magnitude: float) -> float:
    """The score of an innovation that is Gaussian, with a variance estimated from recent ones."""
    if recent[SEEN] % _REFRESH == 0 or filters[_DEVIATION] == 0:
        count, total = 0, 0.0
        for slot in range(RING, RECENT_SIZE):
            ratio = recent[slot] / recent[LEVEL]
            if 0 < ratio < _OUTLYING:
                count += 1
                total += ratio * ratio
        filters[_DEVIATION] = recent[LEVEL] * math.sqrt(total / count)
    return score_of_student(magnitude / filters[_DEVIATION], float(held(recent)))


@stage
def observe(recent: Floats, filters: Floats, residual: float, longest_mask: int) -> None:
    """Move every filter on by one step. After `longest_mask` masked points, a change is learned."""
    level = recent[LEVEL]
    if level == 0:
        return
    surprise = abs(innovation_of(filters, residual))
    outlying = surprise > 0 and count_from(recent, surprise) <= _MASKED_SHARE * held(recent)
    filters[_MASKED_RUN] = filters[_MASKED_RUN] + 1 if outlying else 0
    masked = 0 < filters[_MASKED_RUN] <= longest_mask
    best = 0
    for j in range(_FILTERS):
        state, doubt, gain = filters[_PREDICTIONS + j], filters[_DOUBTS + j], _GAINS[j]
        innovation = residual - state
        miss = abs(innovation) / level
        filters[_LOSSES + j] = filters[_LOSSES + j] * _FADE + min(miss, _OUTLYING / 2) ** 2
        if masked:
            doubt += gain * gain
        else:
            state = residual if miss > _LOST else state + (gain + doubt) / (1 + doubt) * innovation
            doubt *= (1 - gain) ** 2 / (1 + doubt)
        filters[_DOUBTS + j] = _DECAYS[j] ** 2 * doubt if doubt > 1e-9 else 0.0
        filters[_PREDICTIONS + j] = _DECAYS[j] * state
        if filters[_LOSSES + j] < filters[_LOSSES + best]:
            best = j
    filters[_BEST] = best
