"""Follow a change to or from summer time that the timestamps do not show.

Each row far from the baseline votes on whether the profiles, an hour earlier or later, would have
explained it. Enough votes, from above the baseline and from below, move all the slots by that hour.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Mask, Vec, maximum, minimum, present, where
from rpe_fast.kernels.memory.context import (
    DAY_ROWS,
    EARLIER_VOTES,
    LATER_VOTES,
    LONG,
    LONG_FREQUENCY,
    LONG_SLOTS,
    LONG_WEIGHT,
    ORIGIN,
    SHORT,
    SHORT_FREQUENCY,
    SHORT_SLOTS,
    STORED,
    Context,
)
from rpe_fast.kernels.memory.running import keep
from rpe_fast.kernels.seasonal.profiles import slot_at
from rpe_fast.kernels.seasonal.tables import read, visit_to
from rpe_fast.kernels.tuning import CLOCK_HOURS


@inline
def _season_change(context: Context, position: Vec) -> Vec:
    """The profiles at a position that counts from the origin, less those at the row's own."""
    memory = context.memory
    slot = slot_at(position, memory[SHORT_FREQUENCY], memory[SHORT_SLOTS])
    short = read(context, SHORT, slot) - visit_to(context, SHORT)[STORED]
    slot = slot_at(position, memory[LONG_FREQUENCY], memory[LONG_SLOTS])
    long = read(context, LONG, slot) - visit_to(context, LONG)[STORED]
    change: Vec = short + where(present(long), memory[LONG_WEIGHT] * long, 0.0)
    return change


@stage
def vote_on_clock(
    context: Context, hour: float, position: Vec, departure: Vec, lanes: Mask
) -> None:
    """Count the votes of the rows in `lanes`, in hours, and move the slots where they suffice."""
    memory = context.memory
    hours = 24.0 / memory[DAY_ROWS]
    for entry in (EARLIER_VOTES, LATER_VOTES):
        shift = hour if entry == EARLIER_VOTES else -hour
        change = _season_change(context, position + shift - memory[ORIGIN])
        explains = abs(departure - change) < 0.5 * abs(departure)
        for sign in range(2):
            own = lanes & (departure < 0.0 if sign else departure > 0.0)
            votes = memory[entry + sign] + where(explains, hours, -hours)
            keep(memory, entry + sign, own, minimum(maximum(votes, 0.0), 2.0 * CLOCK_HOURS))
        elected = lanes & (minimum(memory[entry], memory[entry + 1]) >= CLOCK_HOURS)
        keep(memory, ORIGIN, elected, memory[ORIGIN] - shift)
        for counter in range(EARLIER_VOTES, LATER_VOTES + 2):
            keep(memory, counter, elected, 0.0)
