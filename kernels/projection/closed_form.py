"""The robust projection of a window (Algorithm 2), and its estimate of the newest point.

A window costs two O(window × rank) products, a = Vᵀx and e = x - Va, and the small solve in
`outliers` that takes the largest of the errors e out of the estimate.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Vec,
    Vectors,
    bits_of,
    fma,
    present,
    registers,
    splat,
    view,
    where,
)
from rpe_fast.kernels.linalg.selection import (
    FIRST,
    PICKS_AT_ONCE,
    finish_picks,
    make_key,
    offer_pair,
    pick_largest,
    start_picks,
    tag_mask,
    unsigned_key,
)
from rpe_fast.kernels.memory.projector import ROWS_AT_ONCE, Projector, columns_from
from rpe_fast.kernels.memory.settings import COLUMNS_AT_ONCE, Settings
from rpe_fast.kernels.projection.outliers import drop_outliers


@inline
def _some_coefficients(x: Vectors, span: int, start: int, width: int, projector: Projector) -> None:
    panel = columns_from(projector, start)
    sums = registers()
    for k in range(width):
        sums[k] = 0.0
    for i in range(span):
        for k in range(width):
            sums[k] = fma(panel[i, k], x[i], sums[k])
    for k in range(width):
        projector.coefficients[start + k] = sums[k]


@stage
def project_on_basis(x: Vectors, span: int, count: int, projector: Projector) -> Vec:
    """Put a = Vᵀx in `projector.coefficients`. Returns t·a, the estimate from all the points."""
    for start in range(0, count, COLUMNS_AT_ONCE):
        if count - start <= 8:  # Fewer sums would only wait for one another.
            _some_coefficients(x, span, start, 8, projector)
        else:
            _some_coefficients(x, span, start, COLUMNS_AT_ONCE, projector)
    a = projector.coefficients
    estimate: Vec = splat(0.0)
    for k in range(0, count, 2):
        estimate += fma(projector.tail[k], a[k], projector.tail[k + 1] * a[k + 1])
    return estimate


@inline
def _key(error: Vec, marks: Vectors | None, i: int, mask: int, projector: Projector) -> Vec:
    tag = bits_of(projector.tags[i])
    if marks is None:
        return make_key(error, tag, mask)
    projector.errors[i] = error
    return unsigned_key(where(present(marks[i]), FIRST, error), tag, mask)


@inline
def _rank_rows(
    x: Vectors,
    marks: Vectors | None,
    start: int,
    rows: int,
    count: int,
    mask: int,
    best: Vectors,
    projector: Projector,
) -> None:
    """Enter the errors of up to `ROWS_AT_ONCE` points in the contest for the largest."""
    errors = registers()
    keys = registers()
    for i in range(ROWS_AT_ONCE):
        errors[i] = x[start + min(i, rows - 1)]
    panel = view(columns_from(projector, 0), start)
    for k in range(count):
        for i in range(ROWS_AT_ONCE):
            errors[i] = fma(-projector.coefficients[k], panel[i, k], errors[i])
    for i in range(ROWS_AT_ONCE):
        keys[i] = -1.0
        if i < rows:
            keys[i] = _key(errors[i], marks, start + i, mask, projector)
            projector.keys[start + i] = keys[i]
    for i in range(0, ROWS_AT_ONCE, 2):
        offer_pair(best, keys[i], keys[i + 1])


@stage
def rank_errors(
    x: Vectors, marks: Vectors | None, span: int, count: int, projector: Projector, picked: Vectors
) -> None:
    """Put the keys of the errors e = x - Va in the projector, and the largest five in `picked`.

    With `marks`, the points where it has a value rank first, newest first, and since those keys
    hide their errors, `projector.errors` gets e. Spare columns are zero and add nothing, so a
    lane's errors are the same for any `count`. The products and the comparisons run on different
    units, so one loop hides one of them.
    """
    for k in range(COLUMNS_AT_ONCE, count, 2):  # Only the first panel goes through `_rank_rows`.
        v = columns_from(projector, k)
        a = view(projector.coefficients, 0, k)
        for i in range(span):
            projector.errors[i] = fma(-a[1], v[i, 1], fma(-a[0], v[i, 0], x[i]))
        x = projector.errors
    count = min(count, COLUMNS_AT_ONCE)
    best = registers()
    mask = tag_mask(span)
    rest = span % ROWS_AT_ONCE
    start_picks(best)
    for start in range(0, span - rest, ROWS_AT_ONCE):
        _rank_rows(x, marks, start, ROWS_AT_ONCE, count, mask, best, projector)
    if rest:
        _rank_rows(x, marks, span - rest, rest, count, mask, best, projector)
    finish_picks(best, picked)


@inline
def pick_outliers(
    settings: Settings,
    x: Vectors,
    marks: Vectors | None,
    count: int,
    projector: Projector,
    picked: Vectors,
) -> None:
    """`rank_errors`, with as many picks as the settings drop."""
    rank_errors(x, marks, settings.span, count, projector, picked)
    if settings.outliers > PICKS_AT_ONCE:
        pick_largest(projector.keys, settings.span, settings.outliers, picked)


@stage
def project_plainly(
    settings: Settings, x: Vectors, steps: int, count: int, projector: Projector
) -> None:
    """Project the windows that start at `x[0]` to `x[steps - 1]`, on an even `count` of columns.

    The projector gets each one's estimate of its newest point, NaN where the window has a NaN;
    that estimate's leverage, which is its variance over that of the noise; and its picks.
    """
    for step in range(steps):
        window = view(x, step)
        projector.estimates[step] = project_on_basis(window, settings.span, count, projector)
        projector.leverages[step] = projector.least_leverage[0]
        projector.picked[step, 0] = 0.0
        if settings.outliers:
            pick_outliers(settings, window, None, count, projector, view(projector.picked, step))


@inline
def project(settings: Settings, x: Vectors, steps: int, count: int, projector: Projector) -> None:
    """`project_plainly`, then take each window's picks out of its estimate."""
    project_plainly(settings, x, steps, count, projector)
    drop_outliers(settings.span, settings.outliers, steps, projector)
