"""The tables that large windows, the rarer estimators and the ℓ1 projection need."""

from typing import NamedTuple

import numpy as np

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.compiler.lanes import Vectors
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.linalg import l1
from rpe_fast.kernels.memory.partial import Partial, allocate_partial
from rpe_fast.kernels.memory.settings import (
    ELEMENTWISE,
    SIMPLE,
    Settings,
    padded,
)


@struct
class Extras(NamedTuple):
    """Scratch space for the rarer methods. Where it is None, they are not even compiled."""

    raw: Vectors
    errors: Vectors
    design: Floats
    values: Floats
    coefficients: Floats
    scratch: Floats
    partial: Partial


def allocate_extras(settings: Settings) -> Extras | None:
    """The extras, if the settings call for them."""
    window = settings.window
    history = settings.max_train
    most = padded(settings.max_rank)
    partial = allocate_partial(settings)
    if settings.estimator == SIMPLE and not settings.l1 and not partial.most_rows:
        return None
    return Extras(
        raw=Vectors(history),
        errors=Vectors(history * (window if settings.estimator == ELEMENTWISE else 1)),
        design=np.zeros((window, most)),
        values=np.zeros(window),
        coefficients=np.zeros(most),
        scratch=np.zeros(l1.scratch_size(window, most)),
        partial=partial,
    )
