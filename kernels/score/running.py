"""Running means in a model's memory, which move only in the lanes that are learning."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import Mask, Vec, Vectors, fma, maximum, minimum, sqrt, where
from rpe_fast.kernels.memory.settings import HIGHEST_SCORE

MOST_RATIO = 100.0  # a distance counts for at most this many times its root mean square
_FADED = 1e-30  # a mean ends here, short of the subnormal numbers, which are slow


class Learner(NamedTuple):
    memory: Vectors
    learning: Mask
    fresh: Vec  # the newest row's share in a plain mean of all rows so far


@inline
def rate_of(learner: Learner, rows: int) -> Vec:
    """The newest row's share in a mean that looks back on so many rows, or on all if fewer."""
    rate: Vec = maximum(learner.fresh, 1.0 / rows)
    return rate


@inline
def keep(learner: Learner, entry: int, value: Vec) -> None:
    """Set an entry of the memory."""
    learner.memory[entry] = where(learner.learning, value, learner.memory[entry])


@inline
def average(learner: Learner, entry: int, value: Vec, rate: Vec | float) -> None:
    """Take a value without unit into a mean."""
    mean = fma(value - learner.memory[entry], rate, learner.memory[entry])
    keep(learner, entry, where(mean > _FADED, mean, 0.0))


@inline
def standardise(
    learner: Learner, entry: int, distance: Vec, least: Vec, rows: int
) -> tuple[Vec, Vec]:
    """A distance over the root mean square of those before, and that scale; then learn from it.

    Only ratios are squared, so nothing overflows.
    """
    scale = maximum(learner.memory[entry], least)
    inverse = 1.0 / scale
    ratio, old = minimum(abs(distance) * inverse, HIGHEST_SCORE), learner.memory[entry] * inverse
    new, rate = minimum(ratio, MOST_RATIO), rate_of(learner, rows)
    keep(learner, entry, scale * sqrt(fma(new * new - old * old, rate, old * old)))
    return ratio, scale


@inline
def within(value: Vec, limit: Vec) -> Vec:
    """The value, clipped to ±limit."""
    clipped: Vec = maximum(minimum(value, limit), -limit)
    return clipped


@inline
def under(value: Vec, ceiling: Vec | float) -> Vec:
    """Near `value` while that is small, and never over the ceiling. It keeps the order."""
    square = value * value / (ceiling * ceiling)
    bent: Vec = value / sqrt(sqrt(fma(square, square, 1.0)))
    return bent
