"""From a basis to the tables that projecting on it needs."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Vec, Vectors, fma, minimum, registers, splat, sqrt, view
from rpe_fast.kernels.memory.projector import Projector, columns_from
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
    row = registers()
    if span < settings.window:
        leverage = splat(0.0)
        for k in range(count):
            leverage = fma(newest[k], newest[k], leverage)
        root = sqrt(1.0 - minimum(leverage, _MOST_LEVERAGE))
        stretch = 1.0 / (root * (1.0 + root))
        lift = 1.0 / root
    leverage = splat(0.0)
    for k in range(count):
        projector.tail[k] = entry = newest[k] * lift
        leverage = fma(entry, entry, leverage)
    projector.least_leverage[0] = leverage
    for i in range(span):
        along = splat(0.0)
        weight = splat(0.0)
        if span < settings.window:
            for k in range(count):
                along = fma(basis[i, k], newest[k], along)
        packed = view(projector.complement, i * (i + 1) // 2)
        for start in range(0, count, COLUMNS_AT_ONCE):
            panel = columns_from(projector, start)
            for k in range(COLUMNS_AT_ONCE):
                panel[i, k] = row[k] = fma(along * stretch, newest[start + k], basis[i, start + k])
                weight = fma(row[k], projector.tail[start + k], weight)
            for j in range(i + 1):
                even = packed[j] if start else splat(0.0)
                odd = splat(0.0)
                for k in range(0, COLUMNS_AT_ONCE, 2):
                    even = fma(-row[k], panel[j, k], even)
                    odd = fma(-row[k + 1], panel[j, k + 1], odd)
                packed[j] = even + odd
        packed[i] += 1.0
        projector.weights[i] = weight


@inline
def least_leverage(count: int, projector: Projector) -> Vec:
    """The leverage of the estimate from a window that lacks no point."""
    return projector.least_leverage[0]
