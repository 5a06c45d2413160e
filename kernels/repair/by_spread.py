"""Repair by the spread: keep outlying values from the model, until a change has lasted.

Later windows and fits see the estimate in place of an outlying value, which is set aside, and in
place of the first few of some missing values. When too many come in a row, they are all put back.
If they agree on a new level, the history before them is moved to it, so that the model carries on
without a step to learn.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    maximum,
    present,
    splat,
    view,
    where,
)
from rpe_fast.kernels.fit.holes import longest_hole
from rpe_fast.kernels.memory.running import keep
from rpe_fast.kernels.memory.settings import Settings
from rpe_fast.kernels.memory.workspace import (
    HELD_SHIFT,
    HOLE,
    HOLE_RUN,
    LEVEL,
    REPAIR_RUN,
    ROBUST_STEPS,
    SEEN,
    SET_ASIDE,
)
from rpe_fast.kernels.tuning import AGREEMENT, ONSET, OUTLYING, RETURNED, ROBUST_AFTER

NAN = float("nan")


@stage
def _put_back(
    settings: Settings, history: Vectors, room: int, lasting: Mask, frozen: Mask, memory: Vectors
) -> None:
    """End the runs whose newest value is at `history[0]`, which has `room` steps before it."""
    seen = view(history, SEEN)
    aside = view(history, SET_ASIDE)
    length = splat(0.0)
    total = splat(0.0)
    reach = splat(0.0)
    onset = splat(0.0)
    for back in range(min(settings.window, room + 1)):
        member = lasting & (aside[-back] < HOLE) & (length <= settings.max_repair_run)
        length = where(member, length + 1.0, length)
        reach = where(member, back, reach)
        onset = where(member, aside[-back] - seen[-back], onset)
        total += where(member, onset, 0.0)
    shift = total / length
    scatter = splat(0.0)
    for back in range(min(settings.window, room + 1)):
        member = lasting & (aside[-back] < HOLE) & (reach >= back)
        scatter += where(member, abs(aside[-back] - seen[-back] - shift), 0.0)
        seen[-back] = where(member, aside[-back], seen[-back])
        aside[-back] = where(member, NAN, aside[-back])
    # Residuals that only grew along the run may be the estimates' own drift.
    moved = lasting & (onset / shift > ONSET) & (abs(shift) > AGREEMENT * scatter / length)
    moved &= settings.center
    if not anywhere(moved):
        return
    for back in range(1, min(settings.max_train, room) + 1):
        behind = moved & ((reach < back) | (aside[-back] == HOLE))
        seen[-back] = where(behind, seen[-back] + shift, seen[-back])
    memory[LEVEL] = where(moved, memory[LEVEL] + shift, memory[LEVEL])
    memory[REPAIR_RUN] = where(moved, 0.0, memory[REPAIR_RUN])
    held = memory[HELD_SHIFT] + shift
    held = where(abs(held) > RETURNED * abs(shift), held, 0.0)
    memory[HELD_SHIFT] = where(moved & frozen, held, memory[HELD_SHIFT])


@inline
def repair_by_spread(
    settings: Settings,
    history: Vectors,
    room: int,
    expected: Vec,
    sigmas: Vec,
    live: Mask,
    frozen: Mask,
    memory: Vectors,
) -> bool:
    """Judge the value at `history[0]`. Returns whether any earlier value has changed.

    A `frozen` model follows a new level too, but `HELD_SHIFT` keeps its distance from the old one.
    """
    known = live & present(history[SEEN, 0])
    holes = where(known, 0.0, memory[HOLE_RUN] + where(live, 1.0, 0.0))
    filled = live & ~known & (holes <= min(settings.outliers, longest_hole(settings.window)))
    memory[HOLE_RUN] = holes
    outlying = known & (sigmas > OUTLYING)
    run = where(outlying, memory[REPAIR_RUN] + 1.0, where(known, 0.0, memory[REPAIR_RUN]))
    memory[REPAIR_RUN] = run
    repaired = outlying & (run <= settings.max_repair_run + 1)
    history[SET_ASIDE, 0] = where(
        repaired, history[SEEN, 0], where(filled, HOLE, history[SET_ASIDE, 0])
    )
    history[SEEN, 0] = where(repaired | filled, expected, history[SEEN, 0])
    lasting = repaired & (run > settings.max_repair_run)
    steps = where(outlying, ROBUST_AFTER, 0.0)
    steps = where(~known | (run > 1.0), settings.window, steps)
    keep(memory, ROBUST_STEPS, live, maximum(memory[ROBUST_STEPS] - 1.0, steps))
    if not anywhere(lasting):
        return False
    _put_back(settings, history, room, lasting, frozen, memory)
    return True
