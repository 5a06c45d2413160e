"""From a basis to the tables that projecting on it needs."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Vec, Vectors, fma, minimum, registers, splat, sqrt, view
from rpe_fast.kernels.memory.projector import Projector
from rpe_fast.kernels.memory.settings import COLUMNS_AT_ONCE, Settings, padded

_MOST_LEVERAGE = 0.99  # of a held-out point; beyond it the estimate is shrunk


@stage
def prepare(settings: Settings, basis: Vectors, count: int, projector: Projector) -> None:
    """Derive the projector from a basis whose columns are zero from `count` on.

    Without its last row u, the basis A has AᵀA = I - uuᵀ, so A(I + cuuᵀ) is orthonormal for
    c = (1/√(1 - |u|²) - 1)/|u|².
    """
    span = settings.span
    newest = view(basis, settings.window - 1)
    count = padded(count)
    stretch = splat(0.0)
    lift = splat(1.0)
    held = registers()
    if span < settings.window:
        leverage = splat(0.0)
        for k in range(count):
            leverage = fma(newest[k], newest[k], leverage)
        root = sqrt(1.0 - minimum(leverage, _MOST_LEVERAGE))
        stretch = 1.0 / (root * (1.0 + root))
        lift = 1.0 / root
    for k in range(count):
        projector.tail[k] = newest[k] * lift
    for i in range(span):
        row = view(projector.basis, i)
        along = splat(0.0)
        weight = splat(0.0)
        for k in range(count):
            along = fma(basis[i, k], newest[k], along)
        for k in range(count):
            row[k] = fma(along * stretch, newest[k], basis[i, k])
            weight = fma(row[k], projector.tail[k], weight)
        projector.weights[i] = weight
        packed = view(projector.complement, i * (i + 1) // 2)
        for start in range(0, count, COLUMNS_AT_ONCE):
            for k in range(COLUMNS_AT_ONCE):
                held[k] = -row[start + k]
            for j in range(i + 1):
                other = view(projector.basis, j, start)
                total = packed[j] if start else splat(0.0)
                for k in range(COLUMNS_AT_ONCE):
                    total = fma(held[k], other[k], total)
                packed[j] = total
        packed[i] += 1.0


@inline
def least_leverage(count: int, projector: Projector) -> Vec:
    """The leverage of the estimate from a window that lacks no point."""
    leverage: Vec = splat(0.0)
    for k in range(count):
        leverage = fma(projector.tail[k], projector.tail[k], leverage)
    return leverage
