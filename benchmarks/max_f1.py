"""The paper's measure of accuracy: F1 at the best threshold, row by row."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Accuracy(NamedTuple):
    f1: float
    precision: float
    recall: float


def max_f1(scores: NDArray[np.float64], labels: NDArray[np.bool_]) -> Accuracy:
    """The best F1 over all thresholds. Tied scores are flagged together, and NaN never.

    With no labelled row there is no F1, and all three are NaN.
    """
    labels = np.asarray(labels, bool)
    if not labels.any():
        return Accuracy(np.nan, np.nan, np.nan)
    order = np.argsort(-scores)[: np.count_nonzero(~np.isnan(scores))]
    if not order.size:
        return Accuracy(0.0, 0.0, 0.0)
    ranked = scores[order]
    flagged = np.flatnonzero(np.append(ranked[1:] != ranked[:-1], True)) + 1
    hits = np.cumsum(labels[order])[flagged - 1]
    f1 = 2 * hits / (flagged + labels.sum())
    best = f1.argmax()
    return Accuracy(f1[best], hits[best] / flagged[best], hits[best] / labels.sum())


def accuracy_by_series(
    scores: NDArray[np.float64], labels: NDArray[np.bool_], start: int = 100
) -> NDArray[np.float64]:
    """F1, precision and recall from point `start` on: a row for each series with a label there."""
    pairs = zip(scores[:, start:], labels[:, start:], strict=True)
    return np.array([max_f1(score, label) for score, label in pairs if label.any()])
