"""What a series does routinely: the second-highest of its recent peaks, for each term and side.

So what has happened once is still an anomaly, and what has happened twice is not. Peaks are taken
in blocks of rows, and blocks that follow each other are one episode. Rare episodes lie far apart
and are remembered for days. Frequent ones may be close together, and are soon forgotten, so that
one bad stretch does not leave a series deaf.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Mask, Vec, Vectors, maximum, minimum, splat, view, where
from rpe_fast.kernels.memory.context import (
    CALM_ROWS,
    CURRENT,
    DAY_ROWS,
    FIRST_ROUTINE,
    FREQUENT_EPISODES,
    HIGHEST_PEAK,
    PEAK,
    QUIET,
    RARE_EPISODES,
    ROUTINE,
    ROUTINE_FIELDS,
    SECOND_PEAK,
    TERMS,
    Context,
)
from rpe_fast.kernels.memory.running import keep
from rpe_fast.kernels.tuning import BLOCK_STEPS, LEAST_ROUTINE_ROWS, MOST_SURPRISE, Tuning

_LN_2 = 0.693


@inline
def _fields(context: Context, term: int, side: int) -> Vectors:
    fields: Vectors = view(context.memory, 0, FIRST_ROUTINE + (2 * term + side) * ROUTINE_FIELDS)
    return fields


@inline
def routine_of(context: Context, term: int, up: Mask) -> Vec:
    """The size that is routine for a term, on the side that each lane is on."""
    size: Vec = where(up, _fields(context, term, 0)[ROUTINE], _fields(context, term, 1)[ROUTINE])
    return size


@inline
def note_size(context: Context, term: int, up: Mask, size: Vec, spread: Vec, lanes: Mask) -> None:
    """Count a row towards its block's peak. An absurd size counts as a large one."""
    size = minimum(size, MOST_SURPRISE * maximum(spread, 0.3 * routine_of(context, term, up)))
    for side in range(2):
        fields = _fields(context, term, side)
        keep(fields, PEAK, lanes & (~up if side else up), maximum(size, fields[PEAK]))


@inline
def _add_block(
    episodes: Vectors, peak: Vec, fade: Vec, gap: float, share: float, may_end: Mask, lanes: Mask
) -> None:
    """An episode ends after `gap` blocks in a row whose peaks are under a `share` of its own."""
    current = episodes[CURRENT] * fade
    highest = episodes[HIGHEST_PEAK] * fade
    second = episodes[SECOND_PEAK] * fade
    quiet = where(peak > share * current, 0.0, episodes[QUIET] + 1.0)
    ends = may_end & (quiet >= gap)
    keep(
        episodes,
        SECOND_PEAK,
        lanes,
        where(ends, maximum(second, minimum(current, highest)), second),
    )
    keep(episodes, HIGHEST_PEAK, lanes, where(ends, maximum(highest, current), highest))
    keep(episodes, CURRENT, lanes, where(ends, peak, maximum(current, peak)))
    keep(episodes, QUIET, lanes, where(ends, 0.0, quiet))


@stage
def end_block(tuning: Tuning, context: Context, lanes: Mask) -> None:
    """Take the block's peaks into the episodes, and renew what is routine."""
    memory = context.memory
    half_life = maximum(tuning.routine_days * memory[DAY_ROWS], LEAST_ROUTINE_ROWS)
    slow = 1.0 - _LN_2 * BLOCK_STEPS / half_life
    fast = splat(1.0 - _LN_2 * BLOCK_STEPS / tuning.frequent_rows)
    calm = memory[CALM_ROWS] > 0.0
    long_calm = memory[CALM_ROWS] > tuning.episode_blocks * BLOCK_STEPS
    for term in range(TERMS):
        for side in range(2):
            fields = _fields(context, term, side)
            rare = view(fields, 0, RARE_EPISODES)
            frequent = view(fields, 0, FREQUENT_EPISODES)
            _add_block(
                rare,
                fields[PEAK],
                slow,
                tuning.episode_blocks,
                tuning.episode_share,
                long_calm,
                lanes,
            )
            _add_block(frequent, fields[PEAK], fast, 1.0, 0.5, calm, lanes)
            routine = maximum(rare[SECOND_PEAK], tuning.frequent_weight * frequent[SECOND_PEAK])
            keep(fields, ROUTINE, lanes, routine)
            keep(fields, PEAK, lanes, 1e-300)


@stage
def forget_routine(context: Context, term: int, lanes: Mask) -> None:
    """Drop a term's peaks, in some lanes."""
    for field in range(2 * ROUTINE_FIELDS):
        keep(_fields(context, term, 0), field, lanes, 0.0)
