"""Which points of a window to leave out, when the guard has already judged each of them.

The paper always drops the points of largest error, which on a clean window throws away good ones.
Here the points that were repaired or missing go first, newest first, and others only for an error
that stands out from the noise.
"""

import math

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Vec,
    Vectors,
    bits_of,
    gather,
    maximum,
    minimum,
    present,
    splat,
    where,
)
from rpe_fast.kernels.linalg.selection import key_index, make_key, pick_largest, tag_mask
from rpe_fast.kernels.memory.projector import Projector
from rpe_fast.kernels.memory.settings import Settings
from rpe_fast.kernels.memory.workspace import HOLE
from rpe_fast.kernels.projection.closed_form import project_plainly
from rpe_fast.kernels.projection.outliers import drop_outliers

NAN = float("nan")
_FIRST = 1e308


@inline
def raise_marked(span: int, marks: Vectors, keys: Vectors, ranks: Vectors) -> Vec:
    """Fill `ranks` with the keys, above all others where `marks` has a value. Negative ones stay.

    Returns how many of the marks are holes.
    """
    mask = tag_mask(span)
    tag = bits_of(splat(0.0))
    holes: Vec = splat(0.0)
    for i in range(span):
        raised = present(marks[i]) & (keys[i] >= 0.0)
        ranks[i] = where(raised, make_key(splat(_FIRST), tag, mask), keys[i])
        holes += where(marks[i] == HOLE, 1.0, 0.0)
        tag += 1
    return holes


@inline
def _clamped(span: int, x: Vectors, marks: Vectors, magnitude: Vec, estimate: Vec) -> Vec:
    """The estimate, kept near the window's true values: one that rests on others can run away."""
    low, high = splat(math.inf), splat(-math.inf)
    for i in range(span):
        true = where(present(marks[i]), NAN, x[i])
        low, high = minimum(true, low), maximum(true, high)
    slack = maximum(high - low, magnitude)
    near: Vec = where(low <= high, maximum(low - slack, minimum(high + slack, estimate)), estimate)
    return near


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
    project_plainly(settings, x, 1, count, projector)
    if not settings.outliers:
        return
    picked = projector.picked
    mask = tag_mask(settings.span)
    largest_error = picked[0]
    holes = raise_marked(settings.span, marks, projector.keys, projector.kept)
    pick_largest(projector.kept, settings.span, settings.outliers, picked)
    clean = ~(picked[0] > bar)
    first = gather(projector.keys, key_index(picked[0], mask))
    for place in range(settings.outliers):
        key = gather(projector.keys, key_index(picked[place], mask))
        picked[place] = where(picked[place] > bar, key, first)
    estimate, leverage = projector.estimates[0], projector.leverages[0]
    drop_outliers(settings.span, settings.outliers, 1, projector)
    estimate = where(clean, estimate, projector.estimates[0])
    estimate = _clamped(settings.span, x, marks, magnitude, estimate)
    projector.estimates[0] = where(holes > settings.outliers, NAN, estimate)
    projector.leverages[0] = where(clean, leverage, projector.leverages[0])
    picked[0] = largest_error
