"""The detectors that are compared. Each gives every row of a set a causal score, NaN for none."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

import rpe_fast
from benchmarks.accuracy.measures import Floats, LabelledSet
from benchmarks.baselines import half_space_trees, spectral_residual

Detector = Callable[[LabelledSet], Floats]

_VALUE = pl.col("value").fill_nan(None).forward_fill().fill_null(0.0)
_PAST = _VALUE.shift()


def rpe(column: str = "score", **options: Any) -> Detector:
    """The size of one column of `rpe_fast.score`."""
    return lambda data: np.abs(rpe_fast.score(data.frame, **options)[column].to_numpy())


def _expression(score: pl.Expr) -> Detector:
    return lambda data: data.frame.select(score.abs().over("series")).to_series().to_numpy()


def _by_series(scores: Callable[[Floats], Floats]) -> Detector:
    def detect(data: LabelledSet) -> Floats:
        values = data.frame.select(_VALUE.over("series")).to_series().to_numpy()
        return np.concatenate([scores(values[start:stop]) for start, stop in data.bounds])

    return detect


_Z_SCORE = (_VALUE - _PAST.rolling_mean(1000, min_samples=2)) / (
    _PAST.rolling_std(1000, min_samples=2) + 1e-9
)

DETECTORS: dict[str, Detector] = {
    "`fleet`": rpe(),
    "`paper`, score": rpe(preset="paper"),
    "`paper`, residual": rpe("residual", preset="paper"),
    "Last value": _expression(_VALUE - _PAST),
    "Median of 30": _expression(_VALUE - _PAST.rolling_median(30, min_samples=1)),
    "Median of 1,000": _expression(_VALUE - _PAST.rolling_median(1000, min_samples=1)),
    "z-score over 1,000": _expression(_Z_SCORE),
    "Spectral residual": _by_series(spectral_residual.scores),
    "HalfSpaceTrees": _by_series(half_space_trees.scores),
}
SLOW = ("Spectral residual", "HalfSpaceTrees")

# Only scores without a unit have a usual threshold.
THRESHOLDS = {
    "`fleet`": rpe_fast.Options.from_preset("fleet").threshold,
    "`paper`, score": rpe_fast.Options.from_preset("paper").threshold,
    "z-score over 1,000": 3.0,
    "Spectral residual": 4.0,  # the published 3, on this score less 1
}
