"""RPE in plain NumPy, step by step as the paper gives it. The kernels are tested against this.

Beside each result stands its `margin`: the closest that any choice on the way came to a tie, from
0 to 1. Where that is tiny the paper's answer is not unique, and two correct programs may differ.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rpe_fast import Options


def trajectory(series, window):
    """X, with a window in each column."""
    return sliding_window_view(series, window).T


def share(count, percent):
    return math.ceil(count * percent / 100 - 1e-9)


def trimmed(series, percent):
    """Algorithm 4, steps 1 and 2."""
    largest = np.argsort(-np.abs(series), kind="stable")[: share(len(series), percent)]
    result = series.copy()
    result[largest] = np.median(series)
    return result


def left_singular_vectors(matrix, options):
    """The first r left singular vectors, with r by the rank rule, and the margin."""
    vectors, singular, _ = np.linalg.svd(matrix)
    if singular[0] == 0:
        return vectors[:, :0], 1.0
    energy = np.zeros(len(matrix) + 1)
    energy[: len(singular)] = (singular / singular[0]) ** 2
    if options.rank_rule == "frobenius":
        measure, cut = np.cumsum(energy[::-1])[::-1], 0.1**2 * energy.sum()
    else:
        measure, cut = energy, {"eigenvalue": 1e-2, "singular": 1e-4}[options.rank_rule]
    most = min(options.max_rank, options.window - options.max_outliers)
    rank = options.rank or min(int((measure > cut).sum()), most)
    return vectors[:, :rank], min(energy[rank - 1] - energy[rank], np.abs(measure / cut - 1).min())


def fit(series, options):
    """The basis U of a training series, by the chosen estimator, and the margin."""
    raw = trajectory(series, options.window)
    clean = trajectory(trimmed(series, options.trim_percent), options.window)
    basis, margin = left_singular_vectors(clean, options)
    if options.estimator == "elementwise":  # Algorithm 3
        errors = np.abs(raw - basis @ basis.T @ raw)
        count = share(errors.size, options.trim_percent)
        worst = errors >= np.sort(errors, axis=None)[-count] if count else False
        mended = np.where(worst, basis @ basis.T @ clean, raw)
        basis, margin = left_singular_vectors(mended, options)
    if options.estimator == "columnwise":
        leverage = np.sum(raw * np.linalg.solve(raw @ raw.T, raw), axis=0)
        count = min(share(len(series), options.trim_percent) * options.window, len(leverage) // 2)
        kept = np.argsort(leverage)[: len(leverage) - count]
        basis, margin = left_singular_vectors(raw[:, kept], options)
    return basis, margin


def robust_projection(basis, x, outliers):
    """Algorithm 2: the coefficients, and the margin."""
    errors = np.abs(x - basis @ (basis.T @ x))
    ranked = np.argsort(errors)
    kept = ranked[: len(x) - outliers]
    coefficients, _, _, singular = np.linalg.lstsq(basis[kept], x[kept])
    margin = singular.min(initial=1.0) ** 2
    if outliers and x.any():
        gap = errors[ranked[-outliers]] - errors[kept[-1]]
        margin = min(margin, gap / np.abs(x).max())
    return coefficients, margin


def residuals(series, **changes):
    """Algorithm 1: each point's residual, NaN in the warm-up, and its margin."""
    options = Options.from_preset("paper", **changes)
    window, seen = options.window, np.array(series, float)
    result, margins, errors = np.full((3, len(seen)), np.nan)
    run = 0

    def estimate(now):
        x = seen[now - window + 1 : now + 1]
        coefficients, margin = robust_projection(basis, x, options.max_outliers)
        return basis[-1] @ coefficients, margin

    for now in range(options.warmup, len(seen)):
        first, start = now == options.warmup, max(now - options.max_train, 0)
        frozen = options.freeze_after is not None and now > options.freeze_after
        if first or ((now - options.warmup) % options.retrain_every == 0 and not frozen):
            basis, fit_margin = fit(seen[start:now], options)
            if options.repair and first:
                for past in range(start + window - 1, now):
                    errors[past] = abs(seen[past] - estimate(past)[0])
            if options.repair:
                known = np.sort(errors[start:now][~np.isnan(errors[start:now])])
                limit = known[int(0.95 * len(known))]
        expected, margin = estimate(now)
        result[now], margins[now] = seen[now] - expected, min(margin, fit_margin)
        errors[now] = abs(result[now])
        if options.repair:
            run = run + 1 if errors[now] > limit else 0
            limit *= 1.5 if run else 0.98
            if 0 < run <= options.max_repair_run:
                seen[now] = expected
    return result, margins
