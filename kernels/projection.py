"""The robust projection of a window (Algorithm 2), and its estimate of the newest point.

With e = Qx the errors of the plain projection and S the indices of the largest, least squares
without the rows S equals the plain projection of x - z, where z is zero outside S and
Q[S, S] z[S] = e[S]. So a window costs two O(window × rank) products and a solve the size of S.
"""

from rpe_fast.kernels.jit import inline, stage
from rpe_fast.kernels.lanes import (
    Bits,
    Vec,
    Vectors,
    fma,
    gather,
    later,
    minimum,
    splat,
    sqrt,
    view,
)
from rpe_fast.kernels.selection import (
    PICKS_AT_ONCE,
    key_error,
    key_index,
    make_key,
    pick_largest,
    tag_mask,
)
from rpe_fast.kernels.settings import Settings
from rpe_fast.kernels.solve import eliminate, inverse_form
from rpe_fast.kernels.workspace import Projector

_LEAST_PIVOT = 1e-11  # dropping a row with a smaller pivot would lose rank, so that row is kept
_MOST_LEVERAGE = 0.99  # of a held-out point; beyond it the estimate is shrunk


@stage
def prepare(settings: Settings, basis: Vectors, count: int, projector: Projector) -> None:
    """Derive the projector from the first `count` columns of the basis (a multiple of 4).

    Without its last row u, the basis A has AᵀA = I - uuᵀ, so A(I + cuuᵀ) is orthonormal for
    c = (1/√(1 - |u|²) - 1)/|u|².
    """
    span, newest = settings.span, view(basis, settings.window - 1)
    stretch, lift = splat(0.0), splat(1.0)
    if span < settings.window:
        leverage = splat(0.0)
        for k in range(count):
            leverage = fma(newest[k], newest[k], leverage)
        root = sqrt(1.0 - minimum(leverage, _MOST_LEVERAGE))
        stretch, lift = 1.0 / (root * (1.0 + root)), 1.0 / root
    for k in range(count):
        projector.tail[k] = newest[k] * lift
    for i in range(span):
        row, along, weight = view(projector.basis, i), splat(0.0), splat(0.0)
        for k in range(count):
            along = fma(basis[i, k], newest[k], along)
        for k in range(count):
            row[k] = fma(along * stretch, newest[k], basis[i, k])
            weight = fma(row[k], projector.tail[k], weight)
        projector.weights[i] = weight
        packed = view(projector.complement, i * (i + 1) // 2)
        for j in range(i + 1):
            packed[j] = splat(1.0 if j == i else 0.0)
        for k in range(0, count, 4):
            a0, a1, a2, a3 = -row[k], -row[k + 1], -row[k + 2], -row[k + 3]
            for j in range(i + 1):
                b = view(projector.basis, j, k)
                packed[j] = fma(a3, b[3], fma(a2, b[2], fma(a1, b[1], fma(a0, b[0], packed[j]))))


@inline
def error_keys(x: Vectors, span: int, count: int, projector: Projector) -> None:
    """The keys of x - Va, for the coefficients a in the projector."""
    source, keys, mask = x, projector.keys, tag_mask(span)
    for k in range(0, count - 4, 4):
        a = view(projector.coefficients, k)
        a0, a1, a2, a3 = -a[0], -a[1], -a[2], -a[3]
        for i in range(span):
            v = view(projector.basis, i, k)
            keys[i] = fma(a3, v[3], fma(a2, v[2], fma(a1, v[1], fma(a0, v[0], source[i]))))
        source = keys
    a = view(projector.coefficients, count - 4)
    a0, a1, a2, a3 = -a[0], -a[1], -a[2], -a[3]
    for i in range(span):
        v = view(projector.basis, i, count - 4)
        error = fma(a3, v[3], fma(a2, v[2], fma(a1, v[1], fma(a0, v[0], source[i]))))
        keys[i] = make_key(error, i, mask)


@inline
def _plain(x: Vectors, span: int, count: int, projector: Projector) -> tuple[Vec, Vec]:
    """a = Vᵀx. Returns the plain estimate t·a and its leverage t·t."""
    estimate, leverage = splat(0.0), splat(0.0)
    for k in range(0, count, 4):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
        if span % 2:
            v, even = view(projector.basis, 0, k), x[0]
            a0, a1, a2, a3 = v[0] * even, v[1] * even, v[2] * even, v[3] * even
        for i in range(span % 2, span, 2):
            v, even = view(projector.basis, i, k), x[i]
            a0, a1 = fma(v[0], even, a0), fma(v[1], even, a1)
            a2, a3 = fma(v[2], even, a2), fma(v[3], even, a3)
            v, odd = view(projector.basis, i + 1, k), x[i + 1]
            b0, b1 = fma(v[0], odd, b0), fma(v[1], odd, b1)
            b2, b3 = fma(v[2], odd, b2), fma(v[3], odd, b3)
        a = view(projector.coefficients, k)
        a[0], a[1], a[2], a[3] = a0 + b0, a1 + b1, a2 + b2, a3 + b3
        for j in range(4):
            t = projector.tail[k + j]
            estimate, leverage = fma(t, a[j], estimate), fma(t, t, leverage)
    return estimate, leverage


@inline
def _packed_row(index: Bits) -> Bits:
    small = index & 1023  # lets the compiler use a 32-bit multiply
    return (small * small + small) >> 1


@inline
def _correction(span: int, outliers: int, projector: Projector) -> tuple[Vec, Vec]:
    """What dropping the worst points takes from the estimate, w[S]·z, and adds to its leverage."""
    picked, system, mask = projector.picked, projector.system, tag_mask(span)
    pick_largest(projector.keys, span, outliers, picked)
    for a in range(outliers):
        index = key_index(picked[a], mask)
        system[outliers, a] = key_error(picked[a], mask)
        system[outliers + 1, a] = gather(projector.weights, index)
        for b in range(a + 1):
            other = key_index(picked[b], mask)
            entry = later(_packed_row(index) + other, _packed_row(other) + index)
            system[a, b] = gather(projector.complement, entry)
    eliminate(system, outliers, outliers + 2, _LEAST_PIVOT)
    errors, weights = outliers, outliers + 1
    return (
        inverse_form(system, outliers, weights, errors),
        inverse_form(system, outliers, weights, weights),
    )


@inline
def project(
    settings: Settings, x: Vectors, count: int, projector: Projector
) -> tuple[Vec, Vec, Vec]:
    """The estimate of the newest point, its leverage, and the size of the largest error.

    Leverage is the estimate's variance over that of the noise. All is NaN where x has a NaN.
    """
    span, outliers = settings.span, settings.outliers
    estimate, leverage = _plain(x, span, count, projector)
    if outliers == 0:
        return estimate, leverage, splat(0.0)
    error_keys(x, span, count, projector)
    if outliers == PICKS_AT_ONCE:  # the usual count gets its loops unrolled
        taken, added = _correction(span, PICKS_AT_ONCE, projector)
    else:
        taken, added = _correction(span, outliers, projector)
    return estimate - taken, leverage + added, projector.picked[0]
