"""The plain score: a residual over a robust, running estimate of the residuals' spread."""

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import Mask, Vec, Vectors, fma, maximum, minimum, where
from rpe_fast.kernels.memory.workspace import SPREAD, SPREAD_COUNT
from rpe_fast.kernels.tuning import FAR_SHARE, SCALE_ROWS, SEED_ROWS, SPREAD_CLIP, TO_SIGMA

_ROUNDING = 1e-11  # residuals under this share of the value are rounding error


@inline
def reseed(memory: Vectors, fitted: Mask, afresh: Mask, noise: Vec) -> None:
    """After a fit: start the spread from its noise, or correct a spread left far from it."""
    spread = memory[SPREAD]
    noise = noise * (1.0 / TO_SIGMA)
    far = (spread < FAR_SHARE * noise) | ((FAR_SHARE * spread > noise) & (noise > 0.0))
    stale = fitted & (afresh | far)
    memory[SPREAD] = where(stale, noise, memory[SPREAD])
    memory[SPREAD_COUNT] = where(stale, SEED_ROWS, memory[SPREAD_COUNT])


@inline
def rounding_of(size: Vec) -> Vec:
    """The residual that rounding alone may leave on values of this size."""
    rounding: Vec = maximum(abs(size) * _ROUNDING, 1e-300)
    return rounding


@inline
def deviation(memory: Vectors) -> Vec:
    """The residuals' robust standard deviation."""
    sigma: Vec = memory[SPREAD] * TO_SIGMA
    return sigma


@inline
def update_scale(memory: Vectors, error: Vec, size: Vec, known: Mask) -> Vec:
    """The scale for an absolute `error` on values of this `size`; then learn from the error."""
    spread = maximum(memory[SPREAD], rounding_of(size))
    count = minimum(memory[SPREAD_COUNT] + 1.0, SCALE_ROWS)
    learned = fma(
        minimum(error, SPREAD_CLIP * spread) - memory[SPREAD], 1.0 / count, memory[SPREAD]
    )
    memory[SPREAD] = where(known, learned, memory[SPREAD])
    memory[SPREAD_COUNT] = where(known, count, memory[SPREAD_COUNT])
    scale: Vec = spread * TO_SIGMA
    return scale
