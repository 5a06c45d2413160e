"""Each series' sense of time: how many steps are absent before a row, judged from earlier rows.

The step is the mean of the recent time differences near their lower quartile, which neither absent
rows nor jitter move. A series is regular while nearly all of those differences are close to whole
steps; an irregular one counts rows. Gaps that recur daily or weekly are left to `schedule`.
"""

import numpy as np

from rpe_fast.kernels.arrays import Ints, Positions, Skips, row_at
from rpe_fast.kernels.jit import kernel, stage
from rpe_fast.kernels.schedule import SCHEDULE_SIZE, open_steps

REPEAT = -1
_KEPT = 16
# A clock: rows with distinct times so far; the last time; the last time that took a step; the step;
# whether it is trusted; the run of differences equal to it; recent differences; the schedule.
_SEEN, _LAST, _ANCHOR, _STEP, _REGULAR, _EXACT, _RECENT = range(7)
_SCHEDULE = _RECENT + _KEPT
CLOCK_SIZE = _SCHEDULE + SCHEDULE_SIZE


@kernel
def count_skips(
    times: Ints,
    order: Positions,
    offsets: Ints,
    step: int,
    longest: int,
    clock: Ints,
    skips: Skips,
    absent: Ints,
) -> None:
    """Fill `skips` with the absent steps before each place, at most `longest`, or with REPEAT.

    `step` is 0 to learn it. `absent` gets each series' total, without the cap.
    """
    for series in range(offsets.size - 1):
        own = clock[series]
        absent[series] = 0
        place, end = offsets[series], offsets[series + 1]
        while place < end:
            if own[_EXACT] >= _KEPT:
                # Every kept difference is the step, so more of the same teach nothing.
                last, usual, start = own[_LAST], own[_STEP], place
                while place < end and times[row_at(order, place)] - last == usual:
                    skips[np.uint64(place - offsets[0])] = 0
                    last += usual
                    place += 1
                own[_SEEN] += place - start
                own[_LAST] = own[_ANCHOR] = last
                if place == end:
                    break
            missed = _tick(own, times[row_at(order, place)], step)
            skips[place - offsets[0]] = missed if missed < longest else longest
            if missed > 0:
                absent[series] += missed
            place += 1


@stage
def _tick(clock: Ints, time: int, given: int) -> int:
    """Move one clock to `time`. Returns the steps absent before it, or REPEAT."""
    seen, difference = clock[_SEEN], time - clock[_LAST]
    if seen == 0:
        clock[_SEEN] = 1
        clock[_LAST] = clock[_ANCHOR] = time
        return 0
    if difference <= 0:
        return REPEAT
    before = clock[_RECENT + (seen - 1) % _KEPT]
    clock[_RECENT + seen % _KEPT] = difference
    clock[_SEEN], clock[_LAST] = seen + 1, time
    if given:
        clock[_STEP], clock[_REGULAR] = given, 1
    else:
        departs = abs(difference - clock[_STEP]) > clock[_STEP] // 4
        urgent = departs and (clock[_REGULAR] != 0 or seen < _KEPT)
        if urgent or seen % 8 == 0 or (seen < 8 and difference != clock[_STEP]):
            _learn_step(clock, seen)
    step, anchor = clock[_STEP], clock[_ANCHOR]
    clock[_EXACT] = clock[_EXACT] + 1 if difference == step and clock[_REGULAR] else 0

    span = time - anchor
    if clock[_REGULAR] and seen >= _KEPT and span <= step // 2 < before:
        # A stray row between two steps, such as a retry, must not shift those after it.
        return REPEAT
    clock[_ANCHOR] = time
    if not clock[_REGULAR] or span - step <= step // 2:
        return 0
    return open_steps(clock[_SCHEDULE:], anchor, time, step, seen)


@stage
def _learn_step(clock: Ints, seen: int) -> None:
    """Estimate the step from the recent differences, and decide whether to trust it."""
    count = seen if seen < _KEPT else _KEPT
    recent = clock[_RECENT + (seen < _KEPT) :]
    quartile = 0
    for i in range(count):
        smaller = 0
        for j in range(count):
            smaller += recent[j] < recent[i]
        if smaller <= count // 4 and recent[i] > quartile:
            quartile = recent[i]
    excess, near = 0.0, 0
    for i in range(count):
        if 0.7 * quartile <= recent[i] < 1.5 * quartile:
            excess += recent[i] - quartile
            near += 1
    step = quartile + int(excess / near)

    # A few differences fit some step by chance, so they must fit it more closely.
    tolerance = 0.06 + 0.02 * count if count < 10 else 0.25
    strays = 0
    for i in range(count):
        steps = recent[i] / step
        long_gap = steps > 8 and 4 * near >= 3 * count - 2
        if not long_gap and (steps < 0.5 or abs(steps - np.floor(steps + 0.5)) > tolerance):
            strays += 1
    # Trust is harder to gain than to keep, so that a bad patch does not switch it off.
    if clock[_REGULAR] and seen > _KEPT:
        clock[_REGULAR] = strays <= 4
    else:
        clock[_REGULAR] = strays <= count // 12 and 2 * near >= count
    clock[_STEP] = step
