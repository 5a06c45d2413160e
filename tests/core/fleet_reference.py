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


def score(self, value, error, deviation, doubt, run):
    mean = self.mean

    def rate(rows):
        return 1 / min(self.rows, rows)

    def standardise(name, distance, rows):
        scale = max(self.rms[name], least)
        square = min(abs(distance), 100 * scale) ** 2
        self.rms[name] = np.sqrt(self.rms[name] ** 2 * (1 - rate(rows)) + square * rate(rows))
        return abs(distance) / scale, scale

    if value != self.last:
        self.quantum = min(abs(value - self.last), self.quantum or abs(self.last) / 4 or 1)
    least = self.quantum * min((mean["surprise"] + rate(3000)) / 0.01, 1)
    least = max(least, 1e-11 * abs(value), 1e-300)
    sigmas = error / max(deviation, least)
    lightness = 1 / (1 + (mean["shoulder"] / 0.013) ** 2)
    sharp = 1.1 * under(sigmas * lightness, 6.4) / (1 + (mean["far"] / 0.032) ** 4)
    rare = 0.38 * standardise("residual", error, 700)[0]

    self.short = value if doubt > 10 else self.short
    short, short_scale = standardise("short", value - self.short, 20_000)
    long, scale = standardise("long", value - self.long, 20_000)
    beyond = max(value - self.high, self.low - value, 0)
    novelty = 0.8 * beyond / (scale + beyond)
    ceiling = 4.7 + 2 * max(sigmas - 3.3, 0)
    ceiling += 10 * max(long - 2, 0) * max(mean["unrest"] - 1.2, 0)
    circumstance = novelty + 2.7 * mean["recent"] + 8 * mean["lasting"]
    circumstance = under(circumstance * (1 - 0.9 * lightness), ceiling)

    evidence = min(max(0.2 * short, 0.13 * long), 2.4)
    for name, sample, weight in [
        ("surprise", error > self.quantum / 2 > 0, rate(700)),
        ("shoulder", np.clip(sigmas - 2.5, 0, 1) * 3 / max(sigmas, 3), rate(3000)),
        ("far", np.clip(sigmas - 4, 0, 1) / (1 + run), min(rate(3000), 1 / 300)),
        ("recent", evidence + novelty, 1 / 5),
        ("lasting", evidence, 1 / 450),
        ("unrest", min(short, 3), 1 / 20),
    ]:
        mean[name] += (sample - mean[name]) * weight
    reached = self.long + np.clip(value - self.long, -100 * scale, 100 * scale)
    self.high = max(self.high + (self.long - self.high) / 3000, reached)
    self.low = min(self.low + (self.long - self.low) / 3000, reached)
    self.short += np.clip(value - self.short, -2.5 * short_scale, 2.5 * short_scale) / 4
    self.long += np.clip(value - self.long, -scale, scale) * rate(3000)
    self.last, self.rows = value, self.rows + 1
    return (sharp**4 + (rare**2 + circumstance**2) ** 2) ** 0.25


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
