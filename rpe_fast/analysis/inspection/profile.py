"""One series' row of the inspection: its verdict, its fit, and the window that suits it."""

from typing import Any

import numpy as np
import polars as pl

from rpe_fast.analysis.inspection.coherence import coherence
from rpe_fast.analysis.inspection.structure import explained_by, find_structure, standardised
from rpe_fast.core.subspace import fit_subspace
from rpe_fast.kernels.arrays import Floats
from rpe_fast.options import MAX_WINDOW, Options

VERDICTS = STRUCTURED, LOW_RANK, NO_STRUCTURE, CONSTANT, GAPS, SHORT = (
    "structured",
    "rank too low",
    "no structure",
    "constant",
    "too many gaps",
    "too short",
)
SCHEMA = pl.Schema(
    {
        "verdict": pl.Enum(VERDICTS),
        "points": pl.Int64(),
        "missing": pl.Int64(),
        "explained": pl.Float64(),
        "rank": pl.Int64(),
        "suggested_window": pl.Int64(),
        "guaranteed_outliers": pl.Int64(),
        "mu_squared": pl.Float64(),
        "gamma_estimate": pl.Float64(),
        "gamma_bound": pl.Float64(),
        "kappa_estimate": pl.Float64(),
        "kappa_bound": pl.Float64(),
        "spectrum": pl.List(pl.Float64),
    }
)


def fewest_points(options: Options) -> int:
    """The values that a series needs for a verdict on its structure."""
    return max(2 * options.window, 40)


def steps_wanted(options: Options) -> int:
    """How many of a series' latest steps to look at."""
    return max(options.max_train, 2 * fewest_points(options))


def profile(values: Floats, options: Options) -> dict[str, Any]:
    """Those columns of SCHEMA that can be told from a series' steps, NaN where one is missing."""
    known = values[~np.isnan(values)]
    row: dict[str, Any] = {"points": len(known), "missing": len(values) - len(known)}
    if len(values) < fewest_points(options):
        return row | {"verdict": SHORT}
    if len(known) < max(fewest_points(options), len(values) / 2):
        return row | {"verdict": GAPS}

    basis, spectrum = fit_subspace(values, options)
    rank = row["rank"] = basis.shape[1]
    row["spectrum"] = (spectrum / (spectrum[0] or 1.0)).tolist()
    if rank:
        row |= coherence(basis)._asdict()
    if known.min() == known.max():
        return row | {"verdict": CONSTANT}

    series = standardised(values)
    structure = find_structure(series, options.window)
    row["explained"] = structure.explained
    if not structure.rank:
        return row | {"verdict": NO_STRUCTURE}
    if explained_by(series, basis) < structure.explained / 2:
        return row | {"verdict": LOW_RANK}
    window = min(max(options.window, 5 * rank), 10 * rank, MAX_WINDOW)
    return row | {"verdict": STRUCTURED, "suggested_window": window}
