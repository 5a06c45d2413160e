"""The tables that a projection works in."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.lanes import Vectors
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.linalg.selection import PICKS_AT_ONCE
from rpe_fast.kernels.memory.settings import (
    MOST_STEPS,
    WINDOWS_AT_ONCE,
    Settings,
    padded,
)


@struct
class Projector(NamedTuple):
    """What a projection needs, derived from the basis, and its scratch space."""

    basis: Vectors  # V: orthonormal on the projected points
    tail: Vectors  # t: the estimate of the newest point is t·a, for coefficients a of V
    weights: Vectors  # w = Vt: the same estimate as weights on the window
    complement: Vectors  # Q = I - VVᵀ, its lower triangle packed by rows
    estimates: Vectors  # this and the next two have a row for each window
    leverages: Vectors
    picked: Vectors  # the keys of the largest errors
    coefficients: Vectors
    keys: Vectors
    entries: Vectors  # of w and Q at the picks
    kept: Vectors
    system: Vectors


def allocate_projector(settings: Settings) -> Projector:
    """A projector for these settings."""
    window = settings.window
    most = padded(settings.max_rank)
    unknowns = max(settings.outliers, most)
    return Projector(
        basis=Vectors(window, most),
        tail=Vectors(most),
        weights=Vectors(window),
        complement=Vectors(window * (window + 1) // 2),
        estimates=Vectors(MOST_STEPS),
        leverages=Vectors(MOST_STEPS),
        picked=Vectors(MOST_STEPS, max(-(-settings.outliers // PICKS_AT_ONCE), 1) * PICKS_AT_ONCE),
        coefficients=Vectors(WINDOWS_AT_ONCE, most),
        keys=Vectors(window),
        entries=Vectors(4, settings.outliers * (settings.outliers + 3) // 2 + 1),
        kept=Vectors(window),
        system=Vectors(unknowns + 2, unknowns),
    )
