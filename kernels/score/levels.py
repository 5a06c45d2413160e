"""Where a value lies: against a short and a long running level, and against the values' range."""

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import Vec, fma, maximum, minimum
from rpe_fast.kernels.memory.workspace import (
    HIGHEST,
    LONG_LEVEL,
    LONG_RMS,
    LOWEST,
    SHORT_LEVEL,
    SHORT_RMS,
)
from rpe_fast.kernels.score.running import MOST_RATIO, Learner, keep, rate_of, standardise, within

_SHORT_ROWS, _LONG_ROWS, _SCALE_ROWS = 4, 3000, 20_000
_SHORT_PULL = 2.5  # a value pulls the short level by at most this many scales, and the long by one


@inline
def place(learner: Learner, value: Vec, least: Vec) -> tuple[Vec, Vec, Vec]:
    """The standardised distances from the two levels, and the novelty of an extreme, 0 to 1."""
    memory = learner.memory
    short, long, high, low = (
        memory[SHORT_LEVEL],
        memory[LONG_LEVEL],
        memory[HIGHEST],
        memory[LOWEST],
    )
    from_short, short_scale = standardise(learner, SHORT_RMS, value - short, least, _SCALE_ROWS)
    from_long, scale = standardise(learner, LONG_RMS, value - long, least, _SCALE_ROWS)
    beyond = maximum(maximum(value - high, low - value), 0.0)

    reached = long + within(value - long, MOST_RATIO * scale)
    keep(learner, HIGHEST, maximum(fma(long - high, 1.0 / _LONG_ROWS, high), reached))
    keep(learner, LOWEST, minimum(fma(long - low, 1.0 / _LONG_ROWS, low), reached))
    pull = within(value - short, _SHORT_PULL * short_scale)
    keep(learner, SHORT_LEVEL, fma(pull, 1.0 / _SHORT_ROWS, short))
    keep(learner, LONG_LEVEL, fma(within(value - long, scale), rate_of(learner, _LONG_ROWS), long))
    return from_short, from_long, beyond / (scale + beyond)
