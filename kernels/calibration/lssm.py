"""The paper's robust linear state-space model, run on residuals (LRPE).

A residual is a hidden level, which decays by φ each step, plus noise. In its steady state the
Kalman filter is `prediction = φ (prediction + gain * innovation)`. The paper gives no parameters,
so a few filters run side by side and the one with the least recent loss predicts. Dynamic masking
treats an innovation over the 95th percentile of recent ones as a missing observation.

The innovations' tail is learned as in `evt`: a Gaussian law for them made small p-values several
times too common, even on Gaussian noise.
"""

import math

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.calibration.recent import LEVEL, count_from, held
from rpe_fast.kernels.compiler.jit import inline, stage

# White noise; three wandering levels; two autoregressions.
_DECAYS = (0.0, 1.0, 1.0, 1.0, 0.5, 0.85)
_GAINS = (0.0, 0.03, 0.2, 0.9, 0.7, 0.7)
_FILTERS = len(_GAINS)
_BEST, _MASKED_RUN, _PREDICTIONS = range(3)
_LOSSES = _PREDICTIONS + _FILTERS
_DOUBTS = _LOSSES + _FILTERS  # the variance that masking has added, over the steady innovation's
LSSM_SIZE = _DOUBTS + _FILTERS

_FADE = 1 - 1 / 200
_MASKED_SHARE = 0.05
_WORST_MISS = 1.5  # that a loss counts, in 90th percentiles
_LOST = 100.0  # likewise: a filter this far out starts again


@inline
def innovation_of(filters: Floats, residual: float) -> float:
    """What the best filter did not predict, scaled to the variance of its steady state."""
    best = int(filters[_BEST])
    return float(residual - filters[_PREDICTIONS + best]) / math.sqrt(1 + filters[_DOUBTS + best])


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
        state = filters[_PREDICTIONS + j]
        doubt = filters[_DOUBTS + j]
        gain = _GAINS[j]
        innovation = residual - state
        miss = abs(innovation) / level
        filters[_LOSSES + j] = filters[_LOSSES + j] * _FADE + min(miss, _WORST_MISS) ** 2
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
