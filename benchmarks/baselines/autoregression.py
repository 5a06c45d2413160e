"""A linear forecast from the last 30 values, refitted on RPE's schedule."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

LAGS = 30
_RETRAIN_EVERY = 100
_MAX_TRAIN = 300
# Against the mean diagonal of the Gram matrix. Plain least squares overfits the first 70 windows.
_RIDGE = 0.2


def scores(values: NDArray[np.float64], repair: bool = False) -> NDArray[np.float64]:
    """|value - forecast|, by ridge regression on the centred series.

    With `repair`, by RPE's own rule, a point whose error is over a running 95th percentile is
    replaced by its forecast, at most 8 in a row.
    """
    seen = values.copy()
    errors = np.zeros(len(values))
    run = 0
    for start in range(_RETRAIN_EVERY, len(values), _RETRAIN_EVERY):
        first = max(start - _MAX_TRAIN, 0)
        mean = seen[first:start].mean()
        windows = sliding_window_view(seen[first:start] - mean, LAGS + 1)
        lagged, newest = windows[:, :-1], windows[:, -1]
        gram = lagged.T @ lagged
        gram += np.eye(LAGS) * (_RIDGE * gram.trace() / LAGS or 1.0)
        weights = np.linalg.solve(gram, lagged.T @ newest)
        if start == _RETRAIN_EVERY:
            errors[LAGS:start] = np.abs(newest - lagged @ weights)
        limit = np.quantile(errors[max(first, LAGS) : start], 0.95)
        for point in range(start, min(start + _RETRAIN_EVERY, len(values))):
            forecast = mean + (seen[point - LAGS : point] - mean) @ weights
            errors[point] = abs(values[point] - forecast)
            run = run + 1 if repair and errors[point] > limit else 0
            limit *= 1.5 if run else 0.98
            if 0 < run <= 8:
                seen[point] = forecast
    return errors
