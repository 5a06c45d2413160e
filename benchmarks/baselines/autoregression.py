"""A linear forecast from the last 30 values, refitted on RPE's schedule."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

LAGS = 30
_RETRAIN_EVERY = 100
_MAX_TRAIN = 300


def scores(values: NDArray[np.float64], repair: bool = False) -> NDArray[np.float64]:
    """|value - forecast|, by least squares with an intercept.

    With `repair`, as in RPE, a point whose error is over the 95th percentile of earlier errors is
    replaced by its forecast, at most 8 in a row.
    """
    seen = values.copy()
    errors = np.zeros(len(values))
    run = 0
    for start in range(_RETRAIN_EVERY, len(values), _RETRAIN_EVERY):
        first = max(start - _MAX_TRAIN, 0)
        mean = seen[first:start].mean()
        windows = sliding_window_view(seen[first:start] - mean, LAGS + 1)
        design = np.column_stack([windows[:, :-1], np.ones(len(windows))])
        weights = np.linalg.lstsq(design, windows[:, -1])[0]
        if start == _RETRAIN_EVERY:
            errors[LAGS:start] = np.abs(windows[:, -1] - design @ weights)
        for point in range(start, min(start + _RETRAIN_EVERY, len(values))):
            forecast = mean + (seen[point - LAGS : point] - mean) @ weights[:-1] + weights[-1]
            errors[point] = abs(values[point] - forecast)
            outlying = repair and (errors[LAGS:point] < errors[point]).mean() > 0.95
            run = run + 1 if outlying else 0
            if 0 < run <= 8:
                seen[point] = forecast
    return errors
