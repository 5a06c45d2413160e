"""The robust projection of a window (Algorithm 2), and its estimate of the newest point.

A window costs two O(window × rank) products, a = Vᵀx and e = x - Va, and the small solve in
`outliers` that takes the largest of the errors e out of the estimate.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Vec, Vectors, bits_of, fma, registers, splat, view
from rpe_fast.kernels.linalg.selection import (
    PICKS_AT_ONCE,
    finish_picks,
    make_key,
    offer_pair,
    pick_largest,
    start_picks,
    tag_mask,
)
from rpe_fast.kernels.memory.projector import Projector
from rpe_fast.kernels.memory.settings import COLUMNS_AT_ONCE, WINDOWS_AT_ONCE, Settings
from rpe_fast.kernels.projection.outliers import drop_outliers
from rpe_fast.kernels.projection.projector import least_leverage


@stage
def _coefficients(x: Vectors, span: int, count: int, projector: Projector) -> None:
    """a = Vᵀx for three windows in a row. Two columns at a time fit AVX2's registers too."""
    sums = registers()
    for k in range(0, count, 2):
        for shift in range(WINDOWS_AT_ONCE):
            sums[shift, 0] = sums[shift, 1] = splat(0.0)
        for i in range(span):
            v = view(projector.basis, i, k)
            for shift in range(WINDOWS_AT_ONCE):
                sums[shift, 0] = fma(v[0], x[i + shift], sums[shift, 0])
                sums[shift, 1] = fma(v[1], x[i + shift], sums[shift, 1])
        for shift in range(WINDOWS_AT_ONCE):
            a = view(projector.coefficients, shift, k)
            a[0], a[1] = sums[shift, 0], sums[shift, 1]


@stage
def _lone_coefficients(x: Vectors, span: int, count: int, projector: Projector) -> None:
    """a = Vᵀx for one window."""
    sums = registers()
    for start in range(0, count, COLUMNS_AT_ONCE):
        for k in range(COLUMNS_AT_ONCE):
            sums[k] = splat(0.0)
        for i in range(span):
            for k in range(COLUMNS_AT_ONCE):
                sums[k] = fma(projector.basis[i, start + k], x[i], sums[k])
        for k in range(COLUMNS_AT_ONCE):
            projector.coefficients[start + k] = sums[k]


@inline
def _error(value: Vec, row: Vectors, negated: Vectors, width: int) -> Vec:
    even, odd = fma(negated[0], row[0], value), negated[1] * row[1]
    for k in range(2, width, 2):
        even, odd = fma(negated[k], row[k], even), fma(negated[k + 1], row[k + 1], odd)
    error: Vec = even + odd
    return error


@inline
def _rank_errors(
    x: Vectors, span: int, count: int, width: int, a: Vectors, projector: Projector, picked: Vectors
) -> None:
    """The products and the comparisons run on different units, so one loop hides one of them."""
    held = registers()
    best = registers()
    mask = tag_mask(span)
    for k in range(width):
        held[k] = -a[k] if k < count else splat(0.0)
    start_picks(best)
    first = splat(-1.0)
    second = splat(-1.0)
    tag = bits_of(splat(0.0)) + span % 2
    if span % 2:
        projector.keys[0] = first = make_key(
            _error(x[0], projector.basis, held, width), tag - 1, mask
        )
    for i in range(span % 2, span, 2):
        upper = _error(x[i], view(projector.basis, i), held, width)
        lower = _error(x[i + 1], view(projector.basis, i + 1), held, width)
        offer_pair(best, first, second)
        first, second = make_key(upper, tag, mask), make_key(lower, tag + 1, mask)
        projector.keys[i], projector.keys[i + 1] = first, second
        tag += 2
    offer_pair(best, first, second)
    finish_picks(best, picked)


@stage
def rank_errors(
    x: Vectors, span: int, count: int, a: Vectors, projector: Projector, picked: Vectors
) -> None:
    """Put the keys of the errors x - Va in the projector, and the largest five in `picked`.

    Spare columns are zero and add nothing, so a lane's keys are the same for any `count`.
    """
    for k in range(COLUMNS_AT_ONCE, count, 2):
        for i in range(span):
            v = view(projector.basis, i, k)
            projector.keys[i] = fma(-a[k + 1], v[1], fma(-a[k], v[0], x[i]))
        x = projector.keys
    if count <= 4:
        _rank_errors(x, span, count, 4, a, projector, picked)
    elif count <= 8:
        _rank_errors(x, span, count, 8, a, projector, picked)
    else:
        _rank_errors(x, span, count, COLUMNS_AT_ONCE, a, projector, picked)


@stage
def project_plainly(
    settings: Settings, x: Vectors, steps: int, count: int, projector: Projector
) -> None:
    """Project the windows that start at `x[0]` to `x[steps - 1]`, on an even `count` of columns.

    The projector gets each one's estimate of its newest point, NaN where the window has a NaN;
    that estimate's leverage, which is its variance over that of the noise; and its picks.
    V and Q do not fit the first cache together, so all the work with V comes first.
    """
    span = settings.span
    outliers = settings.outliers
    tail = projector.tail
    leverage = least_leverage(count, projector)
    for step in range(steps):
        window = view(x, step)
        picked = view(projector.picked, step)
        if settings.repair:
            _lone_coefficients(window, span, count, projector)
        elif step % WINDOWS_AT_ONCE == 0:
            _coefficients(window, span, count, projector)
        a = view(projector.coefficients, step % WINDOWS_AT_ONCE)
        estimate = splat(0.0)
        for k in range(0, count, 2):
            estimate += fma(tail[k], a[k], tail[k + 1] * a[k + 1])
        projector.estimates[step] = estimate
        projector.leverages[step] = leverage
        picked[0] = 0.0
        if outliers:
            rank_errors(window, span, count, a, projector, picked)
        if outliers > PICKS_AT_ONCE:
            pick_largest(projector.keys, span, outliers, picked)


@inline
def project(settings: Settings, x: Vectors, steps: int, count: int, projector: Projector) -> None:
    """`project_plainly`, then take each window's picks out of its estimate."""
    project_plainly(settings, x, steps, count, projector)
    drop_outliers(settings.span, settings.outliers, steps, projector)
