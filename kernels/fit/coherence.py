"""The search behind the paper's γ: the least ℓ1 norm of a unit vector in a subspace.

The problem is not convex, so this finds local minima. From a unit vector h, the least |Ug|_1 on the
plane h·g = 1 is an ℓ1 fit, and g / |g| is at least as good as h. The plane is imposed by one heavy
extra row, which an exact ℓ1 fit meets exactly.
"""

import math

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.compiler.jit import kernel
from rpe_fast.kernels.linalg.l1 import l1_fit

_STARTS = 12
_STEPS = 20


@kernel
def least_l1_norm(design: Floats, values: Floats, direction: Floats, scratch: Floats) -> float:
    """The least norm found. `design` is an orthonormal basis and a spare row; `values` zeros."""
    window = design.shape[0] - 1
    rank = design.shape[1]
    weight = values[window] = 2 * math.sqrt(window)
    least = math.inf
    for start in range(_STARTS):
        # Start from the subspace's nearest vector to a single spike.
        for k in range(rank):
            direction[k] = design[start * (window - 1) // (_STARTS - 1), k]
        previous = math.inf
        for _ in range(_STEPS):
            square = 0.0
            for k in range(rank):
                square += direction[k] ** 2
            if square < 1e-20:
                break
            for k in range(rank):
                direction[k] /= math.sqrt(square)
                design[window, k] = weight * direction[k]
            norm = 0.0
            for i in range(window):
                entry = 0.0
                for k in range(rank):
                    entry += design[i, k] * direction[k]
                norm += abs(entry)
            least = min(least, norm)
            if norm > previous * (1 - 1e-9):
                break
            previous = norm
            l1_fit(design, values, window + 1, rank, direction, scratch)
    return least
