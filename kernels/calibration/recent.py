"""What both calibrations remember of a series: its last magnitudes, and their 90th percentile.

An order statistic has no scale of its own, ignores a value of 1e300, and follows a change of any
size within one turn of the ring.
"""

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.compiler.jit import inline, stage

KEPT = 128
SEEN, LEVEL, RING = range(3)
RECENT_SIZE = RING + KEPT


@inline
def held(recent: Floats) -> int:
    """How many magnitudes the ring holds."""
    return int(min(recent[SEEN], KEPT))


@inline
def level_rank(count: int) -> int:
    """The level's place among `count` magnitudes, the largest being 1."""
    return count // 10 + 1


@inline
def count_from(recent: Floats, magnitude: float) -> int:
    """How many of the magnitudes are at least this one, which must be positive."""
    count = 0
    for slot in range(RING, RECENT_SIZE):
        count += recent[slot] >= magnitude
    return count


@stage
def remember(recent: Floats, magnitude: float) -> None:
    """Put a positive magnitude in place of the oldest. The level moves by one place at most."""
    recent[RING + int(recent[SEEN]) % KEPT] = magnitude
    recent[SEEN] += 1
    level = recent[LEVEL]
    rank = level_rank(held(recent))
    above = 0
    for slot in range(RING, RECENT_SIZE):
        above += recent[slot] > level
    if above >= rank:
        recent[LEVEL] = 1e308
        for slot in range(RING, RECENT_SIZE):
            if level < recent[slot] < recent[LEVEL]:
                recent[LEVEL] = recent[slot]
    elif count_from(recent, level) < rank:
        recent[LEVEL] = 0.0
        for slot in range(RING, RECENT_SIZE):
            if recent[LEVEL] < recent[slot] < level:
                recent[LEVEL] = recent[slot]
