"""The `paper` preset as one would first write it: in plain Numba, and in batched NumPy."""

import math

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.float64]

WINDOW, OUTLIERS, RETRAIN_EVERY, MAX_TRAIN, WARMUP, MAX_RANK = 30, 5, 100, 300, 100, 10
RIDGE = 1e-14  # on real series the kept rows can lose rank, and `solve` would raise


def _fit(history: Floats) -> Floats:
    series = history.copy()
    largest = np.argsort(-np.abs(series), kind="mergesort")[: math.ceil(len(series) / 100)]
    series[largest] = np.median(history)
    trajectory = np.ascontiguousarray(sliding_window_view(series, WINDOW).T)
    vectors, singular, _ = np.linalg.svd(trajectory, full_matrices=False)
    rank = min(max(np.sum(singular**2 > singular[0] ** 2 / 100), 1), MAX_RANK)
    return np.ascontiguousarray(vectors[:, :rank])


_compiled_fit = numba.njit(_fit)


@numba.njit
def plain_numba(fleet: Floats) -> Floats:
    """A full SVD for each fit; `np.argpartition` and `np.linalg.solve` for each point."""
    residuals = np.full(fleet.shape, np.nan)
    for row in range(len(fleet)):
        series = fleet[row]
        for start in range(WARMUP, len(series), RETRAIN_EVERY):
            basis = _compiled_fit(series[max(start - MAX_TRAIN, 0) : start])
            for now in range(start, min(start + RETRAIN_EVERY, len(series))):
                x = series[now - WINDOW + 1 : now + 1]
                errors = np.abs(x - basis @ (basis.T @ x))
                kept = np.argpartition(errors, WINDOW - OUTLIERS - 1)[: WINDOW - OUTLIERS]
                rows = basis[kept]
                normal = rows.T @ rows
                for k in range(len(normal)):
                    normal[k, k] += RIDGE
                coefficients = np.linalg.solve(normal, rows.T @ x[kept])
                residuals[row, now] = x[-1] - basis[-1] @ coefficients
    return residuals


def batched_numpy(fleet: Floats) -> Floats:
    """The same, with all the points between two fits in one stack of small systems."""
    residuals = np.full(fleet.shape, np.nan)
    for row in range(len(fleet)):
        series = fleet[row]
        for start in range(WARMUP, len(series), RETRAIN_EVERY):
            basis = _fit(series[max(start - MAX_TRAIN, 0) : start])
            x = sliding_window_view(series[start - WINDOW + 1 : start + RETRAIN_EVERY], WINDOW)
            errors = np.abs(x - x @ basis @ basis.T)
            kept = np.argpartition(errors, WINDOW - OUTLIERS - 1)[:, : WINDOW - OUTLIERS]
            rows, values = basis[kept], np.take_along_axis(x, kept, axis=1)
            normal = rows.mT @ rows + RIDGE * np.eye(basis.shape[1])
            coefficients = np.linalg.solve(normal, rows.mT @ values[..., None])[..., 0]
            residuals[row, start : start + len(x)] = x[:, -1] - coefficients @ basis[-1]
    return residuals
