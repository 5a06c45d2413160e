"""Block Lanczos: an orthonormal basis Q of x, Gx, G²x and so on, and the small matrix H = QᵀGQ.

H's largest eigenvalues soon become G's. The block is a pair of vectors, because one would find
only one of two equal eigenvalues, and the sine and cosine of a season have equal ones.
"""

import math
from typing import NamedTuple

import numpy as np

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Vec, Vectors, fma, registers, splat, sqrt, view, where
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.linalg.eigenvectors import scrambled

_ROWS = 3  # of G, in one pass over the pair
_NEIGHBOURS = 4  # a pair and the one before it: in exact arithmetic G joins it to no earlier one
_LOST = 1e-4  # a unit vector with no more than this square outside the basis was rounding error


@struct
class Krylov(NamedTuple):
    """The basis so far. Each table has two rows, or columns, of zeros before the first."""

    vectors: Vectors  # a row each. A pair beyond those in H waits for its turn
    band: Vectors  # for each of them, its entries of H against its four neighbours
    spill: Vectors  # for the last pair in H, the squared length of what G takes out of the basis

    @classmethod
    def allocate(cls, size: int, most: int) -> "Krylov":
        made = cls(Vectors(most + 4, size | 1), Vectors(most + 2, _NEIGHBOURS), Vectors(2))
        made.vectors.array[2:4, :size] = _orthonormal_pair(size)[..., None]
        return made


def _orthonormal_pair(size: int) -> Floats:
    """With exact sums, so that every machine starts from the same bits."""
    first, second = scrambled(size, 2).T
    first = first / math.sqrt(math.fsum(first * first))
    second = second - first * math.fsum(first * second)
    return np.array([first, second / math.sqrt(math.fsum(second * second))])


@stage
def _multiply(matrix: Vectors, size: int, x: Vectors, y: Vectors) -> None:
    """y = Gx for a pair of rows, from G's lower triangle. Each entry serves both halves."""
    held = registers()
    sums = registers()
    for i in range(size):
        y[0, i] = y[1, i] = splat(0.0)
    ragged = size % _ROWS
    _multiply_corner(matrix, 0, ragged, x, y)
    for start in range(ragged, size, _ROWS):
        for i in range(_ROWS):
            for k in range(2):
                held[i, k] = x[k, start + i]
                sums[i, k] = 0.0
        for j in range(start):
            first, second = y[0, j], y[1, j]
            for i in range(_ROWS):
                entry = matrix[start + i, j]
                first, second = fma(entry, held[i, 0], first), fma(entry, held[i, 1], second)
                for k in range(2):
                    sums[i, k] = fma(entry, x[k, j], sums[i, k])
            y[0, j] = first
            y[1, j] = second
        for i in range(_ROWS):
            for k in range(2):
                y[k, start + i] = sums[i, k]
        _multiply_corner(matrix, start, start + _ROWS, x, y)


@inline
def _multiply_corner(matrix: Vectors, start: int, stop: int, x: Vectors, y: Vectors) -> None:
    """Add the product of a square on the diagonal."""
    for k in range(2):
        for i in range(start, stop):
            for j in range(start, stop):
                y[k, i] = fma(matrix[max(i, j), min(i, j)], x[k, j], y[k, i])


@stage
def _remove(others: Vectors, size: int, y: Vectors, products: Vectors) -> None:
    """Take four orthonormal rows out of a pair of rows. `products` gets how much of each."""
    sums = registers()
    for k in range(2):
        for n in range(_NEIGHBOURS):
            sums[k, n] = 0.0
    for i in range(size):
        for k in range(2):
            for n in range(_NEIGHBOURS):
                sums[k, n] = fma(others[n, i], y[k, i], sums[k, n])
    for i in range(size):
        first, second = y[0, i], y[1, i]
        for n in range(_NEIGHBOURS):
            first = fma(-sums[0, n], others[n, i], first)
            second = fma(-sums[1, n], others[n, i], second)
        y[0, i] = first
        y[1, i] = second
    for k in range(2):
        for n in range(_NEIGHBOURS):
            products[k, n] = sums[k, n]


@stage
def _orthonormalize(y: Vectors, size: int, least: float, squares: Vectors) -> None:
    """Gram-Schmidt on a pair of rows; one with a square under `least` becomes zero."""
    first = splat(0.0)
    second = splat(0.0)
    product = splat(0.0)
    for i in range(size):
        first = fma(y[0, i], y[0, i], first)
        second = fma(y[1, i], y[1, i], second)
        product = fma(y[0, i], y[1, i], product)
    squares[0] = first
    squares[1] = second
    shrink = where(first > least, 1.0 / sqrt(first), 0.0)
    second = splat(0.0)
    for i in range(size):
        y[0, i] = y[0, i] * shrink
        y[1, i] = rest = fma(-product * shrink, y[0, i], y[1, i])
        second = fma(rest, rest, second)
    shrink = where(second > least, 1.0 / sqrt(second), 0.0)
    for i in range(size):
        y[1, i] = y[1, i] * shrink


@stage
def extend(matrix: Vectors, size: int, known: int, wanted: int, krylov: Krylov) -> None:
    """Grow H from `known` rows to `wanted`, both multiples of two.

    A second pass against the whole basis removes what rounding let in.
    """
    unused = registers()
    for row in range(known + 2, wanted + 2, 2):
        y = view(krylov.vectors, row + 2)
        _multiply(matrix, size, view(krylov.vectors, row), y)
        _remove(view(krylov.vectors, row - 2), size, y, view(krylov.band, row))
        _orthonormalize(y, size, 1e-200, krylov.spill)
        for first in range(row - 2, -2, -_NEIGHBOURS):
            _remove(view(krylov.vectors, first), size, y, unused)
        _orthonormalize(y, size, _LOST, unused)


@inline
def fill_projected(krylov: Krylov, rows: int, projected: Vectors) -> None:
    """Write the lower triangle of H."""
    for i in range(rows):
        neighbour = (i & ~1) - 2
        for j in range(i + 1):
            projected[i, j] = krylov.band[i + 2, j - neighbour] if j >= neighbour else splat(0.0)


@inline
def residual(krylov: Krylov, rows: int, weights: Vectors) -> Vec:
    """A bound on |Gv - λv|, where v is the basis times the eigenvector of H in a column."""
    bound: Vec = splat(0.0)
    for k in range(2):
        bound = fma(sqrt(krylov.spill[k]), abs(weights[rows - 2 + k, 0]), bound)
    return bound
