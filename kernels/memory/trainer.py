"""The tables that a fit works in."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.lanes import Vectors
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.linalg.eigenvectors import InverseIteration
from rpe_fast.kernels.linalg.hankel import LAGS_AT_ONCE
from rpe_fast.kernels.linalg.tridiagonal import Tridiagonal
from rpe_fast.kernels.memory.settings import (
    Settings,
    padded,
)


@struct
class Trainer(NamedTuple):
    """Scratch space for a fit."""

    series: Vectors  # trimmed, less the level, scaled near 1, zero where missing
    ordered: Vectors
    gram: Vectors
    pairs: Vectors
    form: Tridiagonal
    eigenvalues: Vectors
    iteration: InverseIteration
    vectors: Vectors


def allocate_trainer(settings: Settings) -> Trainer:
    """Scratch space for fits with these settings."""
    window = settings.window
    history = settings.max_train
    most = padded(settings.max_rank)
    return Trainer(
        series=Vectors(history + window + LAGS_AT_ONCE),
        ordered=Vectors(history + window + LAGS_AT_ONCE),
        gram=Vectors(window + LAGS_AT_ONCE, window | 1),
        pairs=Vectors(window + LAGS_AT_ONCE, window | 1),
        form=Tridiagonal.allocate(window),
        eigenvalues=Vectors(most),
        iteration=InverseIteration.allocate(window, most),
        vectors=Vectors(window, most),
    )
