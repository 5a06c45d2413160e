"""Repair: later windows and fits see the estimate in place of an outlying value.

A value is outlying when its |residual| is over the 95th percentile of those in the history, as of
the last fit. The first fit's own windows give the first of them.
"""

from rpe_fast.kernels.jit import inline, stage
from rpe_fast.kernels.lanes import Mask, Vec, Vectors, present, splat, where
from rpe_fast.kernels.selection import order_statistic, sort
from rpe_fast.kernels.training import INFINITY
from rpe_fast.kernels.workspace import REPAIR_LIMIT, REPAIR_RUN

_QUANTILE = 0.95


@stage
def renew_limit(memory: Vectors, errors: Vectors, length: int, due: Mask, ordered: Vectors) -> None:
    """Set the limit from `errors[:length]`, which is NaN where there was no residual."""
    count = splat(0.0)
    for i in range(length):
        ordered[i] = where(present(errors[i]), errors[i], INFINITY)
        count += where(present(errors[i]), 1.0, 0.0)
    sort(ordered, length)
    limit = order_statistic(ordered, count * _QUANTILE)
    memory[REPAIR_LIMIT] = where(due, limit, memory[REPAIR_LIMIT])


@inline
def to_repair(memory: Vectors, error: Vec, known: Mask, longest: int) -> Mask:
    """The lanes to repair now. After `longest` in a row, none is until a value fits again."""
    outlying = known & (error > memory[REPAIR_LIMIT])
    run = where(outlying, memory[REPAIR_RUN] + 1.0, where(known, 0.0, memory[REPAIR_RUN]))
    memory[REPAIR_RUN] = run
    chosen: Mask = outlying & (run <= longest)
    return chosen
