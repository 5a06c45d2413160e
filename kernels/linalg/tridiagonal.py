"""Householder reduction of a symmetric matrix to tridiagonal form, and the way back."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.jit import stage
from rpe_fast.kernels.compiler.lanes import (
    Vectors,
    fma,
    maximum,
    registers,
    splat,
    sqrt,
    view,
    where,
)
from rpe_fast.kernels.compiler.structs import struct

_COLUMNS = 5


@struct
class Tridiagonal(NamedTuple):
    """A matrix scaled so that its eigenvalues lie in [-1, 1]."""

    diagonal: Vectors
    beside: Vectors  # beside[i] joins i - 1 and i; beside[0] and beside[size] are 0
    squares: Vectors  # of `beside`, never quite 0
    scale: Vectors  # one entry: the original matrix over this one
    scratch: Vectors  # three rows

    @classmethod
    def allocate(cls, size: int) -> "Tridiagonal":
        return cls(
            Vectors(size), Vectors(size + 1), Vectors(size), Vectors(1), Vectors(3, size + 1)
        )


@stage
def reduce(matrix: Vectors, size: int, form: Tridiagonal) -> None:
    """Reduce a lower triangle from its last row up. Row m keeps the reflector u of I - uuᵀ.

    A reflection changes the rest of the matrix by -vwᵀ - wvᵀ. That update is put off for one
    step, so that it shares a pass over the matrix with the next product Au.
    """
    diagonal = form.diagonal
    beside = form.beside
    v = view(form.scratch, 0)
    w = view(form.scratch, 1)
    product = view(form.scratch, 2)
    for i in range(size):
        w[i] = v[i] = splat(0.0)
    for m in range(size - 1, -1, -1):
        u = view(matrix, m)
        vm = v[m]
        wm = w[m]
        diagonal[m] = fma(-2.0 * vm, wm, u[m])
        if m == 0:
            break
        norm = other = splat(0.0)  # two sums by turns, so that neither waits for itself
        for j in range(m):
            u[j] = entry = fma(-vm, w[j], fma(-wm, v[j], u[j]))
            norm, other = other, fma(entry, entry, norm)
        norm += other
        last = u[m - 1]
        length = sqrt(norm)
        length = where(last < 0.0, -length, length)
        beside[m] = -length
        u[m - 1] = last + length
        shrink = where(norm > 1e-100, 1.0 / sqrt(fma(length, last, norm)), 0.0)
        for j in range(m):
            u[j] = u[j] * shrink

        if m % 2:
            matrix[0, 0] = corner = fma(-2.0 * v[0], w[0], matrix[0, 0])
            product[0] = corner * u[0]
        for i in range(m % 2, m, 2):
            upper, lower = view(matrix, i), view(matrix, i + 1)
            v0 = v[i]
            w0 = w[i]
            u0 = u[i]
            v1 = v[i + 1]
            w1 = w[i + 1]
            u1 = u[i + 1]
            a = fma(-2.0 * v0, w0, upper[i])
            b = fma(-v1, w0, fma(-w1, v0, lower[i]))
            c = fma(-2.0 * v1, w1, lower[i + 1])
            upper[i] = a
            lower[i] = b
            lower[i + 1] = c
            sum0 = fma(a, u0, b * u1)
            sum1 = fma(b, u0, c * u1)
            for j in range(i):
                vj = v[j]
                wj = w[j]
                uj = u[j]
                a = fma(-v0, wj, fma(-w0, vj, upper[j]))
                b = fma(-v1, wj, fma(-w1, vj, lower[j]))
                upper[j] = a
                lower[j] = b
                product[j] = fma(a, u0, fma(b, u1, product[j]))
                sum0 = fma(a, uj, sum0)
                sum1 = fma(b, uj, sum1)
            product[i] = sum0
            product[i + 1] = sum1

        half = other = splat(0.0)
        for j in range(m):
            half, other = other, fma(u[j], product[j], half)
        half = (half + other) * 0.5
        for j in range(m):
            w[j] = fma(-half, u[j], product[j])
        v = u

    beside[0] = beside[size] = bound = splat(0.0)
    for i in range(size):
        bound = maximum(bound, abs(diagonal[i]) + abs(beside[i]) + abs(beside[i + 1]))
    form.scale[0] = bound
    shrink = where(bound > 1e-100, 1.0 / bound, 0.0)
    for i in range(size):
        diagonal[i] = diagonal[i] * shrink
        beside[i] = beside[i] * shrink
        form.squares[i] = maximum(beside[i] * beside[i], 1e-36)


@stage
def reflect_back(matrix: Vectors, size: int, vectors: Vectors, count: int) -> None:
    """Turn `count` columns of tridiagonal eigenvectors into the matrix's own, five at a time."""
    done = registers()
    products = registers()
    for start in range(0, count, _COLUMNS):
        for k in range(_COLUMNS):
            products[k] = 0.0
        for m in range(1, size + 1):
            # Finish reflector m - 1 while taking the products with reflector m.
            old = view(matrix, m - 1)
            new = view(matrix, min(m, size - 1))
            for k in range(_COLUMNS):
                done[k] = products[k]
                products[k] = new[m - 1] * vectors[m - 1, start + k]
            for i in range(m - 1):
                x = view(vectors, i, start)
                step = -old[i]
                weight = new[i]
                for k in range(_COLUMNS):
                    x[k] = entry = fma(step, done[k], x[k])
                    products[k] = fma(weight, entry, products[k])
