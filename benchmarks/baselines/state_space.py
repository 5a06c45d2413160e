"""The paper's robust LSSM: a Kalman filter that does not learn from its most surprising points.

The paper names no model. This one is a level and a damped slope, with its variances chosen from a
grid by their likelihood on the training points. No package that we know has the masking.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

_TRAINING = 100
_MASKED_OVER = 0.95
# The slope's damping, then the variances of the level and the slope over the observation's.
_GRID = np.array(
    list(itertools.product([0, 0.8, 1], [0, 0.01, 0.1, 1, 10, 100], [0, 1e-3, 0.03, 0.3, 3, 30]))
)


def scores(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each innovation over its predicted deviation."""
    surprises, variances = _filter(values[:_TRAINING], _GRID)
    # With the scale profiled out; the Laplace form keeps anomalies in training from deciding.
    spread = np.maximum(surprises[2:].mean(axis=0), 1e-300)
    best = np.argmin(np.log(spread) + np.log(variances[2:]).mean(axis=0) / 2)
    return _filter(values, _GRID[best], mask_from=_TRAINING)[0]


def _filter(
    values: NDArray[np.float64], settings: NDArray[np.float64], mask_from: int | None = None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Standardised |innovations| and their variances, for one row of the grid or for many."""
    damping, level_noise, slope_noise = settings.T
    level, slope = values[0], 0.0
    level_variance, covariance, slope_variance = 1e4, 0.0, 1e4
    surprises, variances = np.zeros((2, len(values), *np.shape(damping)))
    for point, value in enumerate(values):
        innovation, variance = value - level, level_variance + 1
        surprises[point], variances[point] = abs(innovation) / np.sqrt(variance), variance
        masking = mask_from is not None and point >= mask_from
        if not masking or (surprises[:point] < surprises[point]).mean() <= _MASKED_OVER:
            level = level + level_variance / variance * innovation
            slope = slope + covariance / variance * innovation
            slope_variance = slope_variance - covariance**2 / variance
            level_variance, covariance = level_variance / variance, covariance / variance
        level, slope = level + slope, damping * slope
        level_variance = level_variance + 2 * covariance + slope_variance + level_noise
        covariance = damping * (covariance + slope_variance)
        slope_variance = damping**2 * slope_variance + slope_noise
    return surprises, variances
