"""Each series' sense of time: how many steps are absent before a row, judged from earlier rows.

The step is the mean of the recent time differences near their lower quartile, which neither absent
rows nor jitter move. A series is regular while nearly all of those differences are close to whole
steps; an irregular one counts rows. Heavy jitter blurs single differences but does not add up, so
rows that keep to a grid of the long-run mean step are regular too, and take that step. Gaps that
recur daily or weekly are left to `schedule`.
"""

import numpy as np

from rpe_fast.kernels.arrays import Ints, Positions, Skips, row_at
from rpe_fast.kernels.compiler.jit import kernel, stage
from rpe_fast.kernels.rows.schedule import SCHEDULE_SIZE, closures, open_steps

REPEAT = -1
_KEPT = 16
_MEMORY = 256  # steps in the long-run mean
_LONG = 8  # a gap of more steps says little about the step
_CLOSE, _LOOSE = 0.04, 0.25  # how far from whole steps a difference may be
# A clock: rows with distinct times so far; the last time; the last time that took a step; the step;
# whether it is trusted; the run of checks that it has passed; the run of differences equal to it;
# the long-run mean step, and the steps behind it; recent differences; the schedule.
_SEEN, _LAST, _ANCHOR, _STEP, _REGULAR, _PASSES, _EXACT, _MEAN, _WEIGHT, _RECENT = range(10)
_SCHEDULE = _RECENT + _KEPT
CLOCK_SIZE = _SCHEDULE + SCHEDULE_SIZE


def rhythms(clocks: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Of each clock: its rows, its step, whether it is regular, its differences, its `closures`."""
    recent = clocks[:, _RECENT:_SCHEDULE]
    seen, step, is_regular = clocks[:, [_SEEN, _STEP, _REGULAR]].T
    return seen, step, is_regular, recent, closures(clocks[:, _SCHEDULE:])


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
                last = own[_LAST]
                usual = own[_STEP]
                start = place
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
    seen = clock[_SEEN]
    difference = time - clock[_LAST]
    if seen == 0:
        clock[_SEEN] = 1
        clock[_LAST] = clock[_ANCHOR] = time
        return 0
    if difference <= 0:
        return REPEAT
    before = clock[_RECENT + (seen - 1) % _KEPT]
    clock[_RECENT + seen % _KEPT] = difference
    clock[_SEEN] = seen + 1
    clock[_LAST] = time
    if given:
        clock[_STEP] = given
        clock[_REGULAR] = 1
    else:
        departs = abs(difference - clock[_STEP]) > clock[_STEP] // 4
        urgent = departs and (clock[_REGULAR] != 0 or seen < _KEPT)
        if urgent or seen % 8 == 0 or (seen < 8 and difference != clock[_STEP]):
            _learn_step(clock, seen)
        _refine_mean(clock, difference)
    step = clock[_STEP]
    anchor = clock[_ANCHOR]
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
    recent = clock[_RECENT + (seen < _KEPT) :][:count]
    trusted = clock[_REGULAR] != 0 and seen > _KEPT
    if (
        trusted
        and _strays(recent, clock[_STEP], _CLOSE, False) == 0
        and _near(recent, clock[_STEP]) > 1
    ):
        return  # However many rows are absent, the others keep to the grid.
    if seen > _KEPT and _on_grid(recent, seen + 1, clock[_MEAN]):
        near = _near(recent, clock[_MEAN])
        if 2 * near >= count or (trusted and near > 1):
            clock[_STEP] = clock[_MEAN]
            clock[_PASSES] += 1
            clock[_REGULAR] = trusted or clock[_PASSES] >= 3
            return
    quartile = 0
    for difference in recent:
        smaller = 0
        for other in recent:
            smaller += other < difference
        if smaller <= count // 4 and difference > quartile:
            quartile = difference
    excess = 0.0
    near = _near(recent, quartile)
    for difference in recent:
        if 0.7 * quartile <= difference < 1.5 * quartile:
            excess += difference - quartile
    step = clock[_STEP] = quartile + int(excess / near)
    if seen <= _KEPT or abs(step - clock[_MEAN]) > step // 5:
        clock[_MEAN] = step
        clock[_WEIGHT] = near
    elif trusted and clock[_PASSES] >= 8:
        # One very late row does not undo a long record.
        clock[_STEP], clock[_PASSES] = clock[_MEAN], min(clock[_PASSES], 2 * _KEPT) - 4
        return

    # Trust is harder to gain than to keep, so that a bad patch does not switch it off. A few
    # differences fit some step by chance, as do a few stretches of a long irregular series.
    steady = near > 1 and 4 * near >= 3 * count - 2
    strays = _strays(recent, step, 0.025 * count if count < 10 else _LOOSE, steady)
    fits = strays <= count // 12 and 2 * near >= count
    clock[_PASSES] = clock[_PASSES] + 1 if fits else 0
    if trusted:
        clock[_REGULAR] = strays <= 4
    elif count >= 6 and _strays(recent, step, _CLOSE, steady) <= count // 12:
        clock[_REGULAR] = 1
    else:
        clock[_REGULAR] = fits and (seen <= _KEPT or clock[_PASSES] >= 3)


@stage
def _refine_mean(clock: Ints, difference: int) -> None:
    """Add a difference to the long-run mean step, in which each row's jitter cancels out."""
    steps = np.floor(difference / clock[_MEAN] + 0.5)
    if 1 <= steps <= _LONG:
        clock[_WEIGHT] = min(clock[_WEIGHT] + int(steps), _MEMORY)
        clock[_MEAN] += int((difference - steps * clock[_MEAN]) / clock[_WEIGHT])


@stage
def _on_grid(ring: Ints, oldest: int, step: int) -> bool:
    """Whether the recent rows all lie near one grid. A long gap may start another."""
    offset = low = high = 0.0
    for at in range(oldest, oldest + _KEPT):
        steps = ring[at % _KEPT] / step
        if steps > _LONG:
            offset = low = high = 0.0
            continue
        offset += steps - np.floor(steps + 0.5)
        low, high = min(low, offset), max(high, offset)
        if steps < 0.5 or high - low > 2 * _LOOSE:
            return False
    return True


@stage
def _near(differences: Ints, step: int) -> int:
    """How many differences are about one step."""
    count = 0
    for difference in differences:
        count += 0.7 * step <= difference < 1.5 * step
    return count


@stage
def _strays(differences: Ints, step: int, tolerance: float, spare_long: bool) -> int:
    """How many differences are not whole steps. A step's small error adds up over a long gap."""
    count = 0
    for difference in differences:
        steps = difference / step
        if not (spare_long and steps > _LONG):
            count += steps < 0.5 or abs(steps - np.floor(steps + 0.5)) > tolerance
    return count
