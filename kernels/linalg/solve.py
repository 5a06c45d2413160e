"""Small symmetric systems A = LDLᵀ, one in each lane.

Right-hand sides sit under the matrix as extra rows, so eliminating them is part of factoring it.
Then uᵀA⁻¹v is a sum of products of two such rows, and most callers never solve backwards.
"""

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import Vec, Vectors, fma, splat, where


@inline
def eliminate(system: Vectors, size: int, rows: int, least_pivot: float) -> None:
    """Factor the lower triangle in place, carrying along the rows from `size` to `rows`.

    Leaves L·D under the diagonal and 1/D on it. A pivot under `least_pivot` means that the matrix
    has lost rank there: that unknown is set to zero.
    """
    for k in range(size):
        pivot = system[k, k]
        inverse = where(pivot > least_pivot, 1.0 / pivot, 0.0)
        system[k, k] = inverse
        for j in range(k + 1, size):
            factor = system[j, k] * inverse
            for i in range(j, rows):
                system[i, j] = fma(-factor, system[i, k], system[i, j])


@inline
def inverse_form(system: Vectors, size: int, left: int, right: int) -> Vec:
    """uᵀA⁻¹v for the right-hand sides that were in rows `left` and `right`."""
    total: Vec = splat(0.0)
    for k in range(size):
        total = fma(system[left, k] * system[k, k], system[right, k], total)
    return total


@inline
def substitute_back(system: Vectors, size: int, row: int, solution: Vectors) -> None:
    """A⁻¹v for the right-hand side that was in `row`."""
    for k in range(size - 1, -1, -1):
        total = system[row, k]
        for i in range(k + 1, size):
            total = fma(-system[i, k], solution[i], total)
        solution[k] = total * system[k, k]
