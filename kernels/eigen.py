"""The largest eigenvalues of a tridiagonal matrix by bisection, and their eigenvectors.

With `tridiagonal` this is the partial SVD: the left singular vectors of X are the eigenvectors of
XXᵀ. Work goes four eigenvalues at a time, to keep the processor's pipelines full.
"""

from typing import NamedTuple

from rpe_fast.kernels.jit import inline, stage
from rpe_fast.kernels.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    as_number,
    bits_of,
    fma,
    maximum,
    splat,
    sqrt,
    view,
    where,
)
from rpe_fast.kernels.tridiagonal import Tridiagonal

HALVINGS = 40
_RESCALE_EVERY = 15  # a term shrinks by 1e-18 at worst, so 15 of them cannot underflow
_TOLERANCE = 1e-13
_MOST_ITERATIONS = 6

Four = tuple[Vec, Vec, Vec, Vec]


class InverseIteration(NamedTuple):
    """Scratch space, each table `size` by the most vectors wanted."""

    pivots: Vectors
    trial: Vectors

    @classmethod
    def allocate(cls, size: int, most: int) -> "InverseIteration":
        return cls(Vectors(size, most), Vectors(size + 1, most))


@inline
def count_above(form: Tridiagonal, size: int, x0: Vec, x1: Vec, x2: Vec, x3: Vec) -> Four:
    """How many eigenvalues exceed each x: the sign changes along the leading minors of xI - T."""
    p0 = p1 = p2 = p3 = splat(1.0)
    q0 = q1 = q2 = q3 = splat(0.0)
    c0 = c1 = c2 = c3 = bits_of(q0)
    for start in range(0, size, _RESCALE_EVERY):
        if start:
            s0, s1 = 1.0 / (abs(p0) + abs(q0)), 1.0 / (abs(p1) + abs(q1))
            s2, s3 = 1.0 / (abs(p2) + abs(q2)), 1.0 / (abs(p3) + abs(q3))
            p0, q0, p1, q1 = p0 * s0, q0 * s0, p1 * s1, q1 * s1
            p2, q2, p3, q3 = p2 * s2, q2 * s2, p3 * s3, q3 * s3
        for i in range(start, min(start + _RESCALE_EVERY, size)):
            d, e = form.diagonal[i], -form.squares[i]
            p0, q0, p1, q1 = fma(x0 - d, p0, e * q0), p0, fma(x1 - d, p1, e * q1), p1
            p2, q2, p3, q3 = fma(x2 - d, p2, e * q2), p2, fma(x3 - d, p3, e * q3), p3
            c0, c1 = (
                c0 + ((bits_of(p0) ^ bits_of(q0)) >> 63),
                c1 + ((bits_of(p1) ^ bits_of(q1)) >> 63),
            )
            c2, c3 = (
                c2 + ((bits_of(p2) ^ bits_of(q2)) >> 63),
                c3 + ((bits_of(p3) ^ bits_of(q3)) >> 63),
            )
    return as_number(c0), as_number(c1), as_number(c2), as_number(c3)


@stage
def bisect(form: Tridiagonal, size: int, first: int, values: Vectors) -> None:
    """Put eigenvalues `first` to `first + 3`, counted from the largest, in `values[:4]`.

    Each is good to 2**-HALVINGS. A negative one comes out as nearly 0.
    """
    # An irrational start keeps the trials off the eigenvalues of matrices of round numbers.
    step = 0.5011872336272722
    x0 = x1 = x2 = x3 = splat(step)
    for _ in range(HALVINGS - 1):
        step *= 0.5
        c0, c1, c2, c3 = count_above(form, size, x0, x1, x2, x3)
        x0, x1 = x0 + where(c0 > first, step, -step), x1 + where(c1 > first + 1, step, -step)
        x2, x3 = x2 + where(c2 > first + 2, step, -step), x3 + where(c3 > first + 3, step, -step)
    values[0], values[1], values[2], values[3] = x0, x1, x2, x3


@inline
def _orthonormalize(vectors: Vectors, size: int, k: int) -> None:
    """Gram-Schmidt on column k against those before it."""
    column = view(vectors, 0, k)
    for j in range(k + 1):
        other = view(vectors, 0, j)
        even, odd = splat(0.0), splat(0.0)
        for i in range(0, size, 2):
            even = fma(column[i, 0], other[i, 0], even)
            odd = fma(column[i + 1, 0], other[i + 1, 0], odd)
        product = even + odd
        if j < k:
            for i in range(size):
                column[i, 0] = fma(-product, other[i, 0], column[i, 0])
    shrink = where(product > 0.0, 1.0 / sqrt(product), 0.0)
    for i in range(size):
        column[i, 0] = column[i, 0] * shrink


@stage
def eigenvectors(
    form: Tridiagonal,
    size: int,
    values: Vectors,
    rank: Vec,
    count: int,
    scratch: InverseIteration,
    vectors: Vectors,
) -> None:
    """Fill `count` columns with orthonormal eigenvectors; a lane's are zero from its `rank` on.

    Inverse iteration from unrelated starts, orthogonalised, so that equal eigenvalues still get
    different vectors. A lane stops as soon as its own vectors pass the check.
    """
    pivots, trial, diagonal, beside = scratch.pivots, scratch.trial, form.diagonal, form.beside
    for i in range(size):
        for k in range(count):
            pivot = diagonal[i] - values[k]
            if i:
                pivot = fma(-form.squares[i], pivots[i - 1, k], pivot)
            pivots[i, k] = 1.0 / where(abs(pivot) < 1e-17, 1e-17, pivot)
            scrambled = (i * 512 + k + 1) * 0x9E3779B1 & 0xFFFFFFFF
            trial[i, k] = ((scrambled ^ scrambled >> 15) * 0x2C1B3C6D & 0xFFFFFFFF) * 2.0**-31 - 1.0

    pending: Mask = rank >= 0.0
    for iteration in range(_MOST_ITERATIONS):
        for i in range(1, size):
            for k in range(count):
                trial[i, k] = fma(-beside[i] * pivots[i - 1, k], trial[i - 1, k], trial[i, k])
        for i in range(size - 1, -1, -1):
            for k in range(count):
                trial[i, k] = fma(-beside[i + 1], trial[i + 1, k], trial[i, k]) * pivots[i, k]
        for k in range(count):
            _orthonormalize(trial, size, k)
        if iteration == 0:
            continue

        worst = splat(0.0)
        for k in range(count):
            wanted, above, error = rank > k, splat(0.0), splat(0.0)
            for i in range(size):
                entry = trial[i, k]
                image = fma(diagonal[i] - values[k], entry, beside[i + 1] * trial[i + 1, k])
                error, above = maximum(abs(fma(beside[i], above, image)), error), entry
                vectors[i, k] = where(pending, where(wanted, entry, 0.0), vectors[i, k])
            worst = maximum(where(wanted, error, 0.0), worst)
        pending &= worst > _TOLERANCE + 2.0 ** (1 - HALVINGS)
        if not anywhere(pending):
            break
