"""Which points of a window to leave out, when the guard has already judged each of them.

The paper always drops the points of largest error, which on a clean window throws away good ones.
Here the points that were repaired go first, newest first, and others only for an error that stands
out from the noise.
"""

from rpe_fast.kernels.jit import inline, stage
from rpe_fast.kernels.lanes import Vec, Vectors, bits_of, gather, present, splat, where
from rpe_fast.kernels.outliers import drop_outliers
from rpe_fast.kernels.projection import project_plainly
from rpe_fast.kernels.selection import key_index, make_key, pick_largest, tag_mask
from rpe_fast.kernels.settings import Settings
from rpe_fast.kernels.workspace import Projector

_FIRST = 1e308


@inline
def pick_suspects(
    settings: Settings, marks: Vectors, keys: Vectors, ranks: Vectors, picked: Vectors
) -> None:
    """Fill `ranks` with the keys, raised where `marks` has a value, and pick the largest."""
    mask, tag = tag_mask(settings.span), bits_of(splat(0.0))
    for i in range(settings.span):
        ranks[i] = where(present(marks[i]), make_key(splat(_FIRST), tag, mask), keys[i])
        tag += 1
    pick_largest(ranks, settings.span, settings.outliers, picked)


@stage
def project_warily(
    settings: Settings, x: Vectors, marks: Vectors, bar: Vec, count: int, projector: Projector
) -> None:
    """`project` for one window, dropping only marked points and errors over `bar`.

    A pick under the bar becomes a repeat of the first, whose pivot vanishes in the solve.
    """
    project_plainly(settings, x, 1, count, projector)
    if not settings.outliers:
        return
    picked, mask = projector.picked, tag_mask(settings.span)
    largest_error = picked[0]
    pick_suspects(settings, marks, projector.keys, projector.kept, picked)
    clean = ~(picked[0] > bar)
    first = gather(projector.keys, key_index(picked[0], mask))
    for place in range(settings.outliers):
        key = gather(projector.keys, key_index(picked[place], mask))
        picked[place] = where(picked[place] > bar, key, first)
    estimate, leverage = projector.estimates[0], projector.leverages[0]
    drop_outliers(settings.span, settings.outliers, 1, projector)
    projector.estimates[0] = where(clean, estimate, projector.estimates[0])
    projector.leverages[0] = where(clean, leverage, projector.leverages[0])
    picked[0] = largest_error
