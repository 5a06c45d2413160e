"""Order statistics by quickselect on values, which moves nothing and so suits lanes."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Vec,
    Vectors,
    anywhere,
    as_count,
    as_number,
    bits_of,
    floor,
    maximum,
    minimum,
    splat,
    where,
)

INFINITY = float("inf")


class Cut(NamedTuple):
    """Two neighbours in the sorted values."""

    lower: Vec
    upper: Vec  # infinite where `lower` is the last
    through: Vec  # how many values are at most `lower`


@stage
def split(values: Vectors, length: int, pivot: Vec) -> Cut:
    """The values on either side of `pivot`. Here and below, NaN is no value."""
    lower = splat(-INFINITY)
    upper = splat(INFINITY)
    through = bits_of(splat(0.0))
    for i in range(length):
        value = values[i]
        below = values[i] <= pivot
        lower = maximum(where(below, value, -INFINITY), lower)
        upper = minimum(where(below, INFINITY, value), upper)
        through += as_count(below)
    return Cut(lower, upper, as_number(through))


@stage
def cut_at(values: Vectors, length: int, count: Vec, position: Vec) -> Cut:
    """The value at `position` (from 0, rounded down) of each lane's `count`, and the next.

    Each pass splits where the position would be if the values in question were evenly spread, and
    draws a bound in to the nearest value. A lane with no values gets no meaningful result.
    """
    wanted = minimum(floor(maximum(position, 0.0)) + 1.0, count)
    low = splat(INFINITY)
    high = splat(-INFINITY)
    upper = splat(INFINITY)
    for i in range(length):
        low, high = minimum(values[i], low), maximum(values[i], high)
    under = splat(0.0)
    through = count
    while True:
        pending = (low < high) & (wanted < through)
        if not anywhere(pending):
            return Cut(high, where(wanted < through, high, upper), through)
        share = minimum(maximum((wanted - under) / (through - under), 0.15), 0.85)
        pivot = low * (1.0 - share) + high * share
        cut = split(values, length, where((low <= pivot) & (pivot < high), pivot, low))
        short = pending & (cut.through < wanted)
        enough = pending & (cut.through >= wanted)
        low = where(short, cut.upper, low)
        under = where(short, cut.through, under)
        high = where(enough, cut.lower, high)
        upper = where(enough, cut.upper, upper)
        through = where(enough, cut.through, through)


@inline
def median(values: Vectors, length: int, count: Vec) -> Vec:
    """The median of each lane's `count` values; 0 where there are none."""
    cut = cut_at(values, length, count, (count - 1.0) * 0.5)
    even = floor(count * 0.5) == count * 0.5
    middle: Vec = where(count > 0.0, (cut.lower + where(even, cut.upper, cut.lower)) * 0.5, 0.0)
    return middle
