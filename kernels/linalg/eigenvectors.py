"""The eigenvectors of a tridiagonal matrix for known eigenvalues, by inverse iteration."""

from typing import Any, NamedTuple

import numpy as np

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    fma,
    maximum,
    splat,
    sqrt,
    view,
    where,
)
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.linalg.eigenvalues import ACCURACY
from rpe_fast.kernels.linalg.tridiagonal import Tridiagonal

_TOLERANCE = 1e-13
_MOST_ITERATIONS = 6


def scrambled(rows: int, columns: int) -> Floats:
    """Numbers that look random, by a hash of their place, so that no NumPy release changes them."""
    places = np.arange(rows, dtype=np.uint32)[:, None] * 512 + np.arange(columns, dtype=np.uint32)
    mixed: Any = (places + 1) * np.uint32(0x9E3779B1)
    numbers: Floats = (mixed ^ mixed >> 15) * np.uint32(0x2C1B3C6D) * 2.0**-31 - 1.0
    return numbers


@struct
class InverseIteration(NamedTuple):
    """Scratch space, each table `size` by the most vectors wanted."""

    pivots: Vectors
    trial: Vectors
    starts: Vectors  # unrelated numbers between -1 and 1, the same in every lane

    @classmethod
    def allocate(cls, size: int, most: int) -> "InverseIteration":
        starts = Vectors(size, most)
        starts.array[:] = scrambled(size, most)[..., None]
        return cls(Vectors(size, most), Vectors(size + 1, most), starts)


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
            trial[i, k] = scratch.starts[i, k]

    for k in range(count):
        trial[size, k] = 0.0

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
        pending &= worst > _TOLERANCE + 2 * ACCURACY
        if not anywhere(pending):
            break
