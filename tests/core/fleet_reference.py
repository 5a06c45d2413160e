"""The `fleet` preset in plain NumPy, for one series with no missing value.

The projection is written as what it equals: the mean of the points left out, given the others,
under a Gaussian whose precision is I - UUᵀ.
"""

from types import SimpleNamespace

import numpy as np

from tests.core.context_reference import FIRST_ROWS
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


def predict(precision, window, repaired, bar, outliers):
    """The estimate of the newest point, and the factor by which dropped points raise its error."""

    def without(points):
        inverse = np.linalg.inv(precision[np.ix_(points, points)])
        filled = window.copy()
        filled[points] -= inverse @ (precision @ window)[points]
        return filled, np.sqrt(inverse[-1, -1] * precision[-1, -1])

    errors = np.abs(precision @ without([-1])[0])[:-1]
    ranked = [*np.flatnonzero(repaired)[::-1]]
    ranked += [i for i in np.argsort(-errors) if errors[i] > bar and not repaired[i]]
    filled, doubt = without([*ranked[:outliers], WINDOW - 1])
    return filled[-1], doubt


def repair_first_window(model, seen, repaired):
    """No estimate reaches these values, so a wild one takes the value after it."""
    for now in range(WINDOW - 2, -1, -1):
        here, after = np.abs(seen[now : now + 2] - model.level) / 2
        if here > model.magnitude > 0:
            seen[now] = seen[now + 1] if after <= model.magnitude else model.level
            repaired[now] = True


def score(values, context=None):
    """The residuals and the scores, NaN where there are none. `context` is a `Context` or None."""
    inputs, repaired = np.array(values, float), np.zeros(len(values), bool)
    results = np.full((2, len(values)), np.nan)
    for now in range(FIRST_ROWS, WARMUP if context else 0):
        inputs[now] -= context.before(now, values[now])
        expected, strangeness = context.after(now, values[now], None)
        results[:, now] = (values[now] - expected, strangeness) if now >= 21 else np.nan
    seen, model = inputs.copy(), fit(inputs[:WARMUP])
    deviation, weight, run, robust_steps = model.deviation, 10, 0, 0
    repair_first_window(model, seen, repaired)
    for now in range(WINDOW - 1, len(seen)):  # The warm-up is replayed.
        first = now == WARMUP
        if (repaired.any() and first) or (now > WARMUP and now % EVERY == 0):
            model = fit(seen[max(now - HISTORY, 0) : now])
            if first or not 0.02 < deviation / model.deviation < 50:
                deviation, weight = model.deviation, 10

        in_context = context and now >= WARMUP
        season, shape, learns = 0.0, 1.0, True
        if in_context:
            season = context.before(now, values[now])
            seen[now] = inputs[now] = values[now] - season
            shape, learns = context.shape, context.evidence <= 5
        start, is_robust = now - WINDOW + 1, robust_steps > 0 or not context
        window, marks, bar = seen[start : now + 1], repaired[start:now], 1.5 * deviation * shape
        expected, doubt = predict(model.precision, window, marks, bar, OUTLIERS * is_robust)
        if is_robust:
            true = window[:-1][~marks]
            slack = max(np.ptp(true), model.magnitude)
            expected = np.clip(expected, true.min() - slack, true.max() + slack)
        error = abs(inputs[now] - expected) / doubt / shape
        if in_context:
            known = {"spread": deviation, "doubt": doubt, "repairs": 0 < run <= RUN}
            estimate = SimpleNamespace(value=expected + season, **known)
            shown, strangeness = context.after(now, values[now], estimate)
            results[:, now] = values[now] - shown, strangeness
        elif now >= WARMUP:
            results[:, now] = values[now] - expected, error / deviation

        run = run + 1 if error > 3.8 * deviation else 0
        robust_steps = max(robust_steps - 1, WINDOW if run > 1 else 3 * run)
        if learns:
            weight = min(weight + 1, 300)
            deviation += (min(error * TO_SIGMA, 3 * deviation) - deviation) / weight
        if 0 < run <= RUN + 1:
            seen[now], repaired[now] = expected, True
        if run == RUN + 1:
            lasted = slice(now - RUN, now + 1)
            shifts = inputs[lasted] - seen[lasted]
            seen[lasted], repaired[lasted] = inputs[lasted], False
            shift = shifts.mean()
            if shifts[0] / shift > 0.6 and abs(shift) > 2.5 * np.abs(shifts - shift).mean():
                seen[: now - RUN] += shift
                run = 0
    return results
