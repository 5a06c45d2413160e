"""Algorithm 2 by its normal equations, for the windows that the quick projection cannot take.

Those are windows with missing points, and windows with an outlier so large that subtracting it
again would leave only rounding error. Here the points that are left out never enter a sum.
"""

import math

from rpe_fast.kernels.compiler.jit import stage
from rpe_fast.kernels.compiler.lanes import (
    Vec,
    Vectors,
    fma,
    maximum,
    minimum,
    present,
    registers,
    splat,
    where,
)
from rpe_fast.kernels.linalg.selection import pick_largest
from rpe_fast.kernels.linalg.solve import eliminate, inverse_form, substitute_back
from rpe_fast.kernels.memory.projector import Projector, columns_from
from rpe_fast.kernels.memory.settings import COLUMNS_AT_ONCE, Settings
from rpe_fast.kernels.memory.workspace import HOLE, RANK, Model
from rpe_fast.kernels.projection.closed_form import rank_errors

_LEAST_RIDGE = 1e-12
_SUMS_AT_ONCE = COLUMNS_AT_ONCE // 2


@stage
def _normal_equations(
    settings: Settings, x: Vectors, count: int, prior: Vec, model: Model, projector: Projector
) -> None:
    """Factor VᵀV over the kept points, with Vᵀx and the tail as its right-hand sides.

    A shrunken basis carries its own prior, I - VᵀV: the matrix is I less the other points' share.
    """
    system = projector.system
    kept = projector.kept
    sums = registers()
    inside, outside = (0.0, -1.0) if settings.shrink else (1.0, 0.0)
    for row in range(count + 1):
        own = columns_from(projector, min(row, count - 1))
        for start in range(0, min(row + 1, count), _SUMS_AT_ONCE):
            others = columns_from(projector, start)
            for k in range(_SUMS_AT_ONCE):
                sums[k] = splat(0.0)
            for i in range(settings.span):
                if row < count:
                    factor = where(kept[i] > 0.0, inside, outside) * own[i, 0]
                else:
                    factor = where(kept[i] > 0.0, x[i], 0.0)
                for k in range(_SUMS_AT_ONCE):
                    sums[k] = fma(factor, others[i, k], sums[k])
            for k in range(_SUMS_AT_ONCE):
                system[row, start + k] = sums[k]
    for k in range(count):
        ridge = maximum(prior * model.ridge[k], _LEAST_RIDGE)
        system[k, k] = system[k, k] + where(settings.shrink, 1.0 + _LEAST_RIDGE, ridge)
        system[count + 1, k] = projector.tail[k]
    eliminate(system, count, count + 2, 0.0)


@stage
def project_masked(
    settings: Settings,
    x: Vectors,
    marks: Vectors,
    bar: Vec,
    count: int,
    model: Model,
    projector: Projector,
) -> tuple[Vec, Vec]:
    """The estimate of the newest point and its leverage, from the points that are there.

    A window with holes may not pin every coefficient down, so the fit's own ratio of noise to
    signal serves as a prior. It drops at most half of the points that it could spare, and under
    repair by the spread chooses them by `marks` and `bar`, as `flagged_first` does.
    """
    span = settings.span
    kept = projector.kept
    known = splat(0.0)
    for i in range(span):
        kept[i] = where(present(x[i]), 1.0, 0.0)
        if settings.by_spread:  # without it, the history has no channel of marks
            kept[i] = where(marks[i] == HOLE, 0.0, kept[i])
        known += kept[i]
    prior = where(known < span, 1.0, 0.0)
    if settings.outliers:
        _normal_equations(settings, x, count, prior, model, projector)
        substitute_back(projector.system, count, count, projector.coefficients)
        if settings.by_spread:
            rank_errors(x, marks, span, count, projector, projector.picked)
        else:
            rank_errors(x, None, span, count, projector, projector.picked)
        for i in range(span):
            projector.keys[i] = kept[i] = where(kept[i] > 0.0, projector.keys[i], -1.0)
        pick_largest(projector.keys, span, settings.outliers, projector.picked)
        spare = where(known < span, (known - model.memory[RANK]) * 0.5, span)
        edge = splat(math.inf)
        for n in range(settings.outliers):
            dropped = (spare >= n + 1) & (projector.picked[n] > bar)
            edge = where(dropped, minimum(projector.picked[n], edge), edge)
        for i in range(span):
            kept[i] = where((kept[i] >= 0.0) & (kept[i] < edge), 1.0, 0.0)
    _normal_equations(settings, x, count, prior, model, projector)
    values = count
    tail = count + 1
    # Reaching across a hole leans on the model's being right, which the leverage takes for granted.
    mistrust = span / maximum(known, 1.0)
    return (
        inverse_form(projector.system, count, tail, values),
        inverse_form(projector.system, count, tail, tail) * mistrust,
    )
