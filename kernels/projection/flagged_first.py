"""Which points of a window to leave out, when repair by the spread has already judged each of them.

The paper always drops the points of largest error, which on a clean window throws away good ones.
Here the points that were repaired or missing go first, newest first, and others only for an error
that stands out from the noise.
"""

import math

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Vec,
    Vectors,
    anywhere,
    gather,
    maximum,
    minimum,
    present,
    splat,
    where,
)
from rpe_fast.kernels.linalg.selection import FIRST, key_index, make_key, tag_mask
from rpe_fast.kernels.memory.projector import Projector
from rpe_fast.kernels.memory.settings import Settings
from rpe_fast.kernels.memory.workspace import HOLE
from rpe_fast.kernels.projection.closed_form import pick_outliers, project_on_basis
from rpe_fast.kernels.projection.outliers import drop_outliers

NAN = float("nan")


@inline
def _clamped(span: int, x: Vectors, marks: Vectors, magnitude: Vec, estimate: Vec) -> Vec:
    """The estimate, kept near the window's true values: one that rests on others can run away."""
    far = present(estimate)
    low, high = splat(math.inf), splat(-math.inf)
    for i in range(span - 1, -1, -1):
        true = where(present(marks[i]), NAN, x[i])
        far &= ~(abs(true - estimate) < magnitude)
        if not anywhere(far):  # One true value nearby settles it, and the newest mostly is.
            return estimate
        low, high = minimum(true, low), maximum(true, high)
    slack = maximum(high - low, magnitude)
    near = maximum(low - slack, minimum(high + slack, estimate))
    clamped: Vec = where(far & (low <= high), near, estimate)
    return clamped


@inline
def _holes_and_largest(span: int, marks: Vectors, errors: Vectors) -> tuple[Vec, Vec]:
    holes = splat(0.0)
    largest_error = splat(0.0)
    for i in range(span):
        holes += where(marks[i] == HOLE, 1.0, 0.0)
        largest_error = maximum(abs(errors[i]), largest_error)
    return holes, largest_error


@stage
def project_flagged_first(
    settings: Settings,
    x: Vectors,
    marks: Vectors,
    bar: Vec,
    magnitude: Vec,
    count: int,
    projector: Projector,
) -> None:
    """`project` for one window, dropping only marked points and errors over `bar`.

    A pick under the bar becomes a repeat of the first, whose pivot vanishes in the solve. A window
    with more holes than can be dropped gets NaN, which sends it to `masked`.
    """
    span = settings.span
    outliers = settings.outliers
    picked = projector.picked
    projector.estimates[0] = plain = project_on_basis(x, span, count, projector)
    projector.leverages[0] = projector.least_leverage[0]
    picked[0] = 0.0
    if not outliers:
        return
    pick_outliers(settings, x, marks, count, projector, picked)
    clean = ~(picked[0] > bar)
    crowded = picked[outliers - 1] > 0.5 * FIRST

    mask = tag_mask(span)
    largest_error = splat(0.0)
    for place in range(outliers):
        index = key_index(picked[place], mask)
        error = gather(projector.errors, index)
        largest_error = maximum(abs(error), largest_error)
        picked[place] = where(
            (picked[place] > bar) | (place == 0), make_key(error, index + index, mask), picked[0]
        )
    drop_outliers(span, outliers, 1, projector)
    estimate = _clamped(span, x, marks, magnitude, where(clean, plain, projector.estimates[0]))
    if anywhere(crowded):  # Marks took every place, so the picks say nothing of the other points.
        holes, largest_error = _holes_and_largest(span, marks, projector.errors)
        estimate = where(holes > outliers, NAN, estimate)
    projector.estimates[0] = estimate
    projector.leverages[0] = where(clean, projector.least_leverage[0], projector.leverages[0])
    picked[0] = largest_error
