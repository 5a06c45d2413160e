"""Running values in a table, which move only in the lanes that are learning."""

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import Mask, Vec, Vectors, fma, maximum, minimum, where


@inline
def keep(table: Vectors, entry: int, lanes: Mask, value: Vec | float) -> None:
    """Set an entry in some lanes."""
    table[entry] = where(lanes, value, table[entry])


@inline
def follow(table: Vectors, entry: int, target: Vec, rate: Vec) -> None:
    """Move an entry by a share of its way to a finite target. A lane with the rate 0 stays."""
    table[entry] = fma(target - table[entry], rate, table[entry])


@inline
def within(value: Vec, limit: Vec | float) -> Vec:
    """The value, clipped to ±limit."""
    clipped: Vec = maximum(minimum(value, limit), -limit)
    return clipped


@inline
def one_where(lanes: Mask) -> Vec:
    """1 in these lanes and 0 in the others."""
    ones: Vec = where(lanes, 1.0, 0.0)
    return ones
