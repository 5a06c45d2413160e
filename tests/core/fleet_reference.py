"""The `fleet` preset without `context`, in plain NumPy, for one series with no missing value.

The projection is written as what it equals: the mean of the points left out, given the others,
under a Gaussian whose precision is I - UUᵀ.
"""

from types import SimpleNamespace

import numpy as np

from tests.core.reference import share, trajectory

WINDOW, OUTLIERS, RANK, WARMUP, EVERY, HISTORY, RUN = 30, 5, 10, 100, 100, 300, 8
TO_SIGMA = 1.2773


def fit(series):
    level = np.median(series)
    edge = np.sort(np.abs(series - level))[-1 - share(len(series), 1)]
    windows = trajectory(np.clip(series - level, -2 * edge, 2 * edge), WINDOW)
    vectors, singular, _ = np.linalg.svd(windows - windows.mean(axis=0), full_matrices=False)
    energy = singular**2
    rank = min((energy > 4 * energy[WINDOW // 2 - 1]).sum(), RANK - 1)
    noise = energy[rank:].sum() / (WINDOW - 1 - rank)
    basis = vectors[:, :rank] * np.sqrt(1 - noise / energy[:rank])
    precision = np.eye(WINDOW) - 1 / WINDOW - basis @ basis.T
    deviation = np.sqrt(noise / windows.shape[1] / precision[-1, -1])
    return SimpleNamespace(precision=precision, level=level, magnitude=edge, deviation=deviation)


def predict(precision, window, repaired, bar):
    """The estimate of the newest point, and its doubt."""

    def without(points):
        inverse = np.linalg.inv(precision[np.ix_(points, points)])
        filled = window.copy()
        filled[points] -= inverse @ (precision @ window)[points]
        return filled, np.sqrt(inverse[-1, -1] * precision[-1, -1])

    errors = np.abs(precision @ without([-1])[0])[:-1]
    ranked = [*np.flatnonzero(repaired)[::-1]]
    ranked += [i for i in np.argsort(-errors) if errors[i] > bar and not repaired[i]]
    filled, doubt = without([*ranked[:OUTLIERS], WINDOW - 1])
    return filled[-1], doubt


def score(values):
    """The residuals and the scores, NaN in the warm-up."""
    seen, repaired = np.array(values, float), np.zeros(len(values), bool)
    results, model, run = np.empty((2, len(seen))), fit(seen[:WARMUP]), 0
    deviation, weight = model.deviation, 10
    for now in range(WINDOW - 2, -1, -1):  # no estimate reaches these
        here, after = np.abs(seen[now : now + 2] - model.level) / 2
        if here > model.magnitude > 0:
            seen[now] = seen[now + 1] if after <= model.magnitude else model.level
            repaired[now] = True
    for now in range(WINDOW - 1, len(seen)):  # the warm-up is rehearsed
        first = now == WARMUP
        if (repaired.any() and first) or (now > WARMUP and now % EVERY == 0):
            model = fit(seen[max(now - HISTORY, 0) : now])
            if first or not 0.02 < deviation / model.deviation < 50:
                deviation, weight = model.deviation, 10

        start = now - WINDOW + 1
        window = seen[start : now + 1]
        expected, doubt = predict(model.precision, window, repaired[start:now], 1.5 * deviation)
        true = window[:-1][~repaired[start:now]]
        slack = max(np.ptp(true), model.magnitude)
        expected = np.clip(expected, true.min() - slack, true.max() + slack)
        error = abs(values[now] - expected) / doubt
        results[:, now] = (
            values[now] - expected,
            error / deviation,
        )

        run = run + 1 if error > 3.8 * deviation else 0
        weight = min(weight + 1, 300)
        deviation += (min(error * TO_SIGMA, 3 * deviation) - deviation) / weight
        if 0 < run <= RUN + 1:
            seen[now], repaired[now] = expected, True
        if run == RUN + 1:
            lasted = slice(now - RUN, now + 1)
            shifts = values[lasted] - seen[lasted]
            seen[lasted], repaired[lasted] = values[lasted], False
            shift = shifts.mean()
            if shifts[0] / shift > 0.6 and abs(shift) > 2.5 * np.abs(shifts - shift).mean():
                seen[: now - RUN] += shift
                run = 0
    results[:, :WARMUP] = np.nan
    return results
