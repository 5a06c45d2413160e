"""Every detector in the paper's tables, as a function from series (one a row) to scores."""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

import rpe_fast

Detector = Callable[[NDArray[np.float64]], NDArray[np.float64]]


def residual(**options: Any) -> Detector:
    """|residual| under the `paper` preset, which is what the paper thresholds."""
    return lambda values: np.abs(rpe_fast.residuals(values, preset="paper", **options))


def score(**options: Any) -> Detector:
    """The `score` column under the `paper` preset."""

    def detect(values: NDArray[np.float64]) -> NDArray[np.float64]:
        series = np.repeat(np.arange(len(values)), values.shape[1])
        frame = pl.DataFrame({"series": series, "value": values.ravel()})
        scored = rpe_fast.score(frame, preset="paper", **options)
        return scored["score"].to_numpy().reshape(values.shape)

    return detect


def baseline(module: str, **settings: Any) -> Detector:
    """A module of benchmarks.baselines, imported when it is first used."""

    def detect(values: NDArray[np.float64]) -> NDArray[np.float64]:
        scores = importlib.import_module(f"benchmarks.baselines.{module}").scores
        return np.array([scores(series, **settings) for series in values])

    return detect


# The part of a name before its comma is the paper's name for the method.
PROJECTIONS = {
    "RPE, as printed": residual(),
    "RPE, repair": residual(repair=True),
    "SPE, as printed": residual(max_outliers=0),
    "SPE, repair": residual(max_outliers=0, repair=True),
    "LRPE, as printed": score(calibration="lssm"),
    "LRPE, repair": score(calibration="lssm", repair=True),
}
BASELINES = {
    "AR": baseline("autoregression"),
    "AR, repair": baseline("autoregression", repair=True),
    "LSSM": baseline("state_space"),
    "SR": baseline("spectral_residual"),
    "SR, raw saliency": baseline("spectral_residual", relative=False),
    "RCF": baseline("random_cut_forest"),
    "IID": baseline("iid"),
}

# What the paper describes but does not measure.
VARIANTS = {
    "ℓ1 projection": residual(projection="l1"),
    "ℓ1 projection, repair": residual(projection="l1", repair=True),
    "Element-wise estimator, repair": residual(estimator="elementwise", repair=True),
    "Column-wise estimator, repair": residual(estimator="columnwise", repair=True),
    "Singular-value rank rule, repair": residual(rank_rule="singular", repair=True),
    "Frobenius rank rule, repair": residual(rank_rule="frobenius", repair=True),
    "`evt` score, repair": score(calibration="evt", repair=True),
}

DETECTORS = PROJECTIONS | BASELINES | VARIANTS
