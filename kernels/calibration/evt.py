"""Peaks over a threshold, in the manner of SPOT (Siffer et al., KDD 2017).

Under the 90th percentile of recent magnitudes, a tail probability is a rank. Over it, the excess
y = (magnitude / percentile)² - 1 follows a generalised Pareto law. Squaring keeps a law in that
family's domain, and makes a Gaussian's tail all but exponential, so few peaks reach far.

Given θ = shape / scale, log(1 + θy) / θ is exponential, and its sum is all that the likelihood
needs. So no peak is stored: there is one fading sum for each θ of a grid, the scale is integrated
out, and the grid is averaged by its posterior.
"""

import math

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.calibration.normal import score_of
from rpe_fast.kernels.calibration.recent import LEVEL, count_from, held, level_rank
from rpe_fast.kernels.compiler.jit import inline, stage

_THETAS = (1e-9, 0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 2.0)
_PEAKS, _SUMS = range(2)
EVT_SIZE = _SUMS + len(_THETAS)

_FADE = 1 - 1 / 500
# The prior is one small peak, and leans towards light tails. It was chosen by simulation, so that
# short series meet their rates both on Gaussian noise and on RPE's heavier-tailed residuals.
_PRIOR_PEAKS = 1.0
_PRIOR_EXCESS = 0.3
_PRIOR_LEAN = 5.0
# A few peaks rule out no tail at all, and would leave a spike of any size unflagged. Until there
# are enough, the survival falls at least as the cube of the excess, from this excess on.
_ENOUGH_PEAKS = 20.0
_FAR_EXCESS = 20.0
# As in SPOT, a peak rarer than this is an anomaly, and is not learned.
_LOG_RISK = math.log(1e-5)


@stage
def judge_peak(recent: Floats, tail: Floats, magnitude: float) -> float:
    """A magnitude's score. A peak is then learned into `tail`."""
    count = held(recent)
    if magnitude <= recent[LEVEL]:
        return score_of(math.log((count_from(recent, magnitude) + 1) / (count + 1)))
    excess = min(magnitude / recent[LEVEL], 1e100) ** 2 - 1
    log_survival = _log_survival(tail, excess)
    if tail[_PEAKS] < _ENOUGH_PEAKS and excess > _FAR_EXCESS:
        log_survival = min(log_survival, -3 * math.log(excess / _FAR_EXCESS))
    log_tail = math.log(level_rank(count) / (count + 1)) + log_survival
    if log_tail > _LOG_RISK:
        tail[_PEAKS] = tail[_PEAKS] * _FADE + 1
        for j in range(len(_THETAS)):
            tail[_SUMS + j] = tail[_SUMS + j] * _FADE + _straightened(excess, _THETAS[j])
    return score_of(log_tail)


@inline
def _straightened(excess: float, theta: float) -> float:
    return math.log1p(theta * excess) / theta


@stage
def _log_survival(tail: Floats, excess: float) -> float:
    peaks = tail[_PEAKS] + _PRIOR_PEAKS
    likeliest = -math.inf
    weights = 0.0
    weighted = 0.0
    for j in range(len(_THETAS)):
        theta = _THETAS[j]
        total = tail[_SUMS + j] + _PRIOR_EXCESS
        log_weight = -theta * (tail[_SUMS + j] + _PRIOR_LEAN) - peaks * math.log(total)
        if log_weight > likeliest:
            rescale = math.exp(likeliest - log_weight)
            likeliest = log_weight
            weights *= rescale
            weighted *= rescale
        weight = math.exp(log_weight - likeliest)
        weights += weight
        weighted -= weight * peaks * math.log1p(_straightened(excess, theta) / total)
    return weighted / weights
