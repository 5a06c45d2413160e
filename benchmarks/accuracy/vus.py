"""VUS-PR (Paparrizos et al., VLDB 2022), by the conventions of the TSB-AD benchmark.

It is the area under a precision-recall curve that gives part credit to flags near an incident,
averaged over the widths of that margin.
"""

import numpy as np
from numpy.typing import NDArray

_THRESHOLDS = 250


def incidents(labels: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row of each run of labels, and the row after its last."""
    edges = np.flatnonzero(np.diff(labels, prepend=False, append=False))
    return edges[::2], edges[1::2]


def vus_pr(scores: NDArray[np.float64], labels: NDArray[np.bool_], widest: int = 100) -> float:
    """For one series with a labelled row. A NaN score ranks last."""
    scores, rows = np.nan_to_num(scores, nan=-np.inf), len(scores)
    thresholds = -np.sort(-scores)[np.linspace(0, rows - 1, _THRESHOLDS).astype(int)]
    entry = np.searchsorted(-thresholds, -scores)  # the first threshold that flags each row

    def flagged(
        entries: NDArray[np.intp], weights: NDArray[np.float64] | None = None
    ) -> NDArray[np.float64]:
        return np.cumsum(np.bincount(entries, weights, _THRESHOLDS), dtype=float)

    (starts, stops), flags, hits = incidents(labels), flagged(entry), flagged(entry[labels])
    areas = []
    for width in range(widest + 1):
        away = np.arange(1, width // 2 + 1)
        near = np.concatenate([starts[:, None] - away, stops[:, None] - 1 + away]).ravel()
        credits = np.tile(np.sqrt(1 - away / max(width, 1)), 2 * len(starts))
        usable = (near >= 0) & (near < rows) & ~labels[np.clip(near, 0, rows - 1)]
        near, which = np.unique(near[usable], return_inverse=True)
        earned = flagged(entry[near], np.minimum(np.bincount(which, credits[usable]), 1.0))

        apart = starts[1:] - stops[:-1] >= 2 * len(away)
        lows = np.maximum(starts[np.append(True, apart)] - len(away), 0)
        highs = stops[np.append(apart, True)] + len(away)
        firsts = np.array([entry[low:high].min() for low, high in zip(lows, highs, strict=True)])
        found = flagged(firsts) / len(firsts)
        recall = np.minimum((hits + earned) / (labels.sum() + earned / 2), 1.0) * found
        areas.append(np.diff(recall, prepend=0.0) @ ((hits + earned) / flags))
    return float(np.mean(areas))
