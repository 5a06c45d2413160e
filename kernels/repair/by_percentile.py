"""Repair: later windows and fits see the estimate in place of an outlying value.

A value is outlying when its |residual| is over a running 95th percentile. Each fit sets that limit
from the history, whose first residuals come from the first fit's own windows. Between fits it moves
up after an outlying value and down after any other, by steps that balance at one value in twenty.
A limit that stood still would let one wrong repair cause the next, and so on without end.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Mask, Vec, Vectors, maximum, present, splat, where
from rpe_fast.kernels.linalg.quantiles import INFINITY, cut_at
from rpe_fast.kernels.memory.workspace import REPAIR_LIMIT, REPAIR_RUN

_QUANTILE = 0.95
_RISE = 1.5
_FALL = 0.98


@stage
def renew_limit(memory: Vectors, errors: Vectors, length: int, due: Mask) -> None:
    """Set the limit from `errors[:length]`, which is NaN where there was no residual."""
    count = splat(0.0)
    for i in range(length):
        count += where(present(errors[i]), 1.0, 0.0)
    limit = where(count > 0.0, cut_at(errors, length, count, count * _QUANTILE).lower, INFINITY)
    memory[REPAIR_LIMIT] = where(due, limit, memory[REPAIR_LIMIT])


@inline
def to_repair(memory: Vectors, error: Vec, known: Mask, longest: int) -> Mask:
    """The lanes to repair now. After `longest` in a row, none is until a value fits again."""
    limit = memory[REPAIR_LIMIT]
    outlying = known & (error > limit)
    moved = maximum(limit * where(outlying, _RISE, _FALL), 1e-300)
    memory[REPAIR_LIMIT] = where(known, moved, limit)
    run = where(outlying, memory[REPAIR_RUN] + 1.0, where(known, 0.0, memory[REPAIR_RUN]))
    memory[REPAIR_RUN] = run
    chosen: Mask = outlying & (run <= longest)
    return chosen
