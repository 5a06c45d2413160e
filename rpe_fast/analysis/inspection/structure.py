"""Whether a series has low-rank structure, whatever the options would make of it.

The windows of noise have a flat spectrum. Structure is the eigenvalues that stand further over the
median one than chance allows. A level is no structure, so the series is centred first.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rpe_fast.kernels.arrays import Floats

_LEAST_WINDOW = 30  # where there are values enough: in a narrow one the median is not noise
_RESOLVED = 1e-10  # smaller eigenvalues, against the largest, are rounding


class Structure(NamedTuple):
    rank: int  # 0 where there is none
    explained: float  # its share of the variance about the level


def standardised(values: Floats) -> Floats:
    """Values about their mean, near 1 in size, with NaN for gaps and for far outliers."""
    scaled = values / 4  # so that no difference overflows
    low, middle, high = np.quantile(scaled[~np.isnan(scaled)], [0.05, 0.5, 0.95])
    spread = high - low
    inside = (scaled >= low - spread) & (scaled <= high + spread)
    centred: Floats = np.where(inside, scaled - middle, np.nan) / (spread or 1.0)
    centred -= np.nanmean(centred)
    return centred


def find_structure(series: Floats, window: int) -> Structure:
    """The structure of a `standardised` series."""
    known = int(np.count_nonzero(~np.isnan(series)))
    window = min(max(window, _LEAST_WINDOW), known // 4)
    gram, covariance = _moments(series, window)
    eigenvalues, vectors = np.linalg.eigh(gram)
    # Fitted to simulated white noise, which passes it about once in 1,000 series or less.
    chance = 1 + 4.5 * math.sqrt(window / known) + 12 * window / known
    cut = max(chance * eigenvalues[window // 2], _RESOLVED * eigenvalues[-1])
    basis = vectors[:, eigenvalues > cut]
    return Structure(basis.shape[1], _share(covariance, basis))


def explained_by(series: Floats, basis: Floats) -> float:
    """The share of a `standardised` series' variance that a basis explains."""
    return _share(_moments(series, len(basis))[1], basis)


def _moments(series: Floats, window: int) -> tuple[Floats, Floats]:
    """XXᵀ with zeros for gaps, which keeps noise flat; and the mean of each entry's products."""
    windows = sliding_window_view(series, window)
    missing = np.isnan(windows)
    filled = np.where(missing, 0.0, windows)
    marks = 1.0 - missing
    gram = filled.T @ filled
    return gram, gram / np.maximum(marks.T @ marks, 1.0)


def _share(covariance: Floats, basis: Floats) -> float:
    """Less the noise that any basis of this rank would hold, so that noise alone gives 0."""
    (window, rank), total = basis.shape, covariance.trace()
    if rank in (0, window) or total == 0:
        return float(rank == window)
    left = 1 - np.sum(basis * (covariance @ basis)) / total
    return float(np.clip(1 - left * window / (window - rank), 0, 1))
