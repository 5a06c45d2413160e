"""The tables that a projection works in."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import Vectors, view, with_columns
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.linalg.selection import PICKS_AT_ONCE, index_tags
from rpe_fast.kernels.memory.settings import (
    COLUMNS_AT_ONCE,
    MOST_STEPS,
    Settings,
    padded,
)

ROWS_AT_ONCE = 6  # of V, in one pass over its columns


@struct
class Projector(NamedTuple):
    """What a projection needs, derived from the basis, and its scratch space."""

    basis: Vectors  # V: orthonormal on the projected points. See `columns_from`
    tail: Vectors  # t: the estimate of the newest point is t·a, for coefficients a of V
    least_leverage: Vectors  # one entry, t·t
    weights: Vectors  # w = Vt: the same estimate as weights on the window
    complement: Vectors  # Q = I - VVᵀ, its lower triangle packed by rows
    estimates: Vectors  # this and the next two have a row for each window
    leverages: Vectors
    picked: Vectors  # the keys of the largest errors
    coefficients: Vectors
    errors: Vectors
    keys: Vectors
    tags: Vectors  # the bits that mark each point's key with its index
    entries: Vectors  # of w and Q at the picks
    kept: Vectors
    system: Vectors


@inline
def columns_from(projector: Projector, first: int) -> Vectors:
    """V from column `first` up to the next multiple of `COLUMNS_AT_ONCE`.

    V is stored in panels of that many columns, so that the distance between rows is a constant.
    """
    panel = view(projector.basis, first // COLUMNS_AT_ONCE, first % COLUMNS_AT_ONCE)
    columns: Vectors = with_columns(panel, COLUMNS_AT_ONCE)
    return columns


def allocate_projector(settings: Settings) -> Projector:
    """A projector for these settings."""
    window = settings.window
    most = padded(settings.max_rank)
    unknowns = max(settings.outliers, most)
    return Projector(
        basis=Vectors(most // COLUMNS_AT_ONCE, (window + ROWS_AT_ONCE) * COLUMNS_AT_ONCE),
        tail=Vectors(most),
        least_leverage=Vectors(1),
        weights=Vectors(window),
        complement=Vectors(window * (window + 1) // 2),
        estimates=Vectors(MOST_STEPS),
        leverages=Vectors(MOST_STEPS),
        picked=Vectors(MOST_STEPS, max(-(-settings.outliers // PICKS_AT_ONCE), 1) * PICKS_AT_ONCE),
        coefficients=Vectors(most),
        errors=Vectors(window),
        tags=index_tags(window),
        keys=Vectors(window),
        entries=Vectors(4, settings.outliers * (settings.outliers + 3) // 2 + 1),
        kept=Vectors(window),
        system=Vectors(unknowns + 2, unknowns),
    )
