"""The largest eigenvalues of a tridiagonal matrix by bisection, and their eigenvectors.

With `tridiagonal` this is the partial SVD: the left singular vectors of X are the eigenvectors of
XXᵀ. Work goes five eigenvalues at a time, to keep the processor's pipelines full.
"""

from typing import NamedTuple

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    as_number,
    bits_of,
    fma,
    from_bits,
    maximum,
    registers,
    splat,
    sqrt,
    view,
    where,
)
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.linalg.tridiagonal import Tridiagonal

HALVINGS = 40
VALUES_AT_ONCE = 5
# A row doubles a minor at most, and shrinks it by 1e-18 at worst: 30 of them keep it in range.
_FIRST_MINOR = 1e280
_RESCALE_EVERY = 30
# An irrational start keeps the trials off the eigenvalues of matrices of round numbers.
_FIRST_TRIAL = 0.5011872336272722
_TOLERANCE = 1e-13
_MOST_ITERATIONS = 6


@struct
class InverseIteration(NamedTuple):
    """Scratch space, each table `size` by the most vectors wanted."""

    pivots: Vectors
    trial: Vectors

    @classmethod
    def allocate(cls, size: int, most: int) -> "InverseIteration":
        return cls(Vectors(size, most), Vectors(size + 1, most))


@inline
def count_above(form: Tridiagonal, size: int, trials: Vectors, width: int, counts: Vectors) -> None:
    """How many eigenvalues exceed each trial x: the sign changes along the minors of xI - T.

    Changes alternate, so it is enough to count those to negative: one in two rows at most.
    """
    minors = registers()
    before = registers()
    falls = registers()
    for k in range(width):
        minors[k] = _FIRST_MINOR
        before[k] = 0.0
        falls[k] = 0.0
        if size % 2:
            minors[k], before[k] = (trials[k] - form.diagonal[0]) * _FIRST_MINOR, _FIRST_MINOR
            falls[k] = from_bits(bits_of(minors[k]) >> 63)
    for start in range(size % 2, size, _RESCALE_EVERY):
        if start > 1:
            for k in range(width):
                shrink = 1.0 / (abs(minors[k]) + abs(before[k]))
                minors[k] = minors[k] * shrink * _FIRST_MINOR
                before[k] = before[k] * shrink * _FIRST_MINOR
        for i in range(start, min(start + _RESCALE_EVERY, size), 2):
            for k in range(width):
                first = minors[k]
                second = fma(trials[k] - form.diagonal[i], first, -form.squares[i] * before[k])
                third = fma(trials[k] - form.diagonal[i + 1], second, -form.squares[i + 1] * first)
                a = bits_of(first)
                b = bits_of(second)
                c = bits_of(third)
                fell = (b & (a ^ -1)) | (c & (b ^ -1))
                minors[k], before[k] = third, second
                falls[k] = from_bits(bits_of(falls[k]) + (fell >> 63))
    for k in range(width):
        counts[k] = as_number(bits_of(falls[k]) * 2 - (bits_of(minors[k]) >> 63))


@stage
def bisect(form: Tridiagonal, size: int, first: int, values: Vectors) -> None:
    """Put five eigenvalues in `values`, from number `first` on, counted from the largest.

    Each is good to 2**-HALVINGS. A negative one comes out as nearly 0.
    """
    step = _FIRST_TRIAL
    trials = registers()
    counts = registers()
    for k in range(VALUES_AT_ONCE):
        trials[k] = step
    for _ in range(HALVINGS - 1):
        step *= 0.5
        count_above(form, size, trials, VALUES_AT_ONCE, counts)
        for k in range(VALUES_AT_ONCE):
            trials[k] += where(counts[k] > first + k, step, -step)
    for k in range(VALUES_AT_ONCE):
        values[k] = trials[k]


@stage
def one_eigenvalue(form: Tridiagonal, size: int, number: int) -> Vec:
    """As `bisect` would find it, but with all five trials on the one value."""
    low = splat(0.0)
    width = 2 * _FIRST_TRIAL
    trials = registers()
    counts = registers()
    while width > 2.0 ** (1 - HALVINGS):
        width /= VALUES_AT_ONCE + 1
        for k in range(VALUES_AT_ONCE):
            trials[k] = low + (k + 1) * width
        count_above(form, size, trials, VALUES_AT_ONCE, counts)
        for k in range(VALUES_AT_ONCE):
            low = where(counts[k] > number, trials[k], low)
    middle: Vec = low + 0.5 * width
    return middle


@inline
def _dot(first: Vectors, second: Vectors, size: int) -> Vec:
    """The product of two columns. Both have a zero after their end."""
    s0 = s1 = s2 = s3 = splat(0.0)
    for i in range(0, size, 2):
        s0, s1, s2, s3 = (
            s2,
            s3,
            fma(first[i, 0], second[i, 0], s0),
            fma(first[i + 1, 0], second[i + 1, 0], s1),
        )
    total: Vec = (s0 + s1) + (s2 + s3)
    return total


@inline
def _orthonormalize(vectors: Vectors, size: int, k: int) -> Mask:
    """Gram-Schmidt on column k against those before it. Returns where little of it was left."""
    column = view(vectors, 0, k)
    removed = splat(0.0)
    noticeable = sqrt(_dot(column, column, size)) * 1e-14
    for j in range(k):
        other = view(vectors, 0, j)
        product = _dot(column, other, size)
        removed = fma(product, product, removed)
        needed = abs(product) > noticeable
        if anywhere(needed):
            product = where(needed, product, 0.0)
            for i in range(size):
                column[i, 0] = fma(-product, other[i, 0], column[i, 0])
    left = _dot(column, column, size)
    shrink = where(left > 0.0, 1.0 / sqrt(left), 0.0)
    for i in range(size):
        column[i, 0] = column[i, 0] * shrink
    cancelled: Mask = left < 1e-4 * removed
    return cancelled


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
    pivots = scratch.pivots
    trial = scratch.trial
    diagonal = form.diagonal
    beside = form.beside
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
        if iteration == 0:
            continue

        worst = splat(0.0)
        for k in range(count):
            wanted = rank > k
            above = splat(0.0)
            error = where(_orthonormalize(trial, size, k), 1.0, 0.0)
            for i in range(size):
                entry = trial[i, k]
                image = fma(diagonal[i] - values[k], entry, beside[i + 1] * trial[i + 1, k])
                error = maximum(abs(fma(beside[i], above, image)), error)
                above = entry
                vectors[i, k] = where(pending, where(wanted, entry, 0.0), vectors[i, k])
            worst = maximum(where(wanted, error, 0.0), worst)
        pending &= worst > _TOLERANCE + 2.0 ** (1 - HALVINGS)
        if not anywhere(pending):
            break
