"""Closed hours: gaps that recur each day or week, such as nights and weekends, are not absences.

A schedule remembers a few gaps. One that comes back with the same length, a day or a week later,
becomes a closure, and stays one until rows run through it. Times are microseconds since 1970.
"""

from rpe_fast.kernels.arrays import Ints
from rpe_fast.kernels.compiler.jit import stage

_HOUR = 3_600_000_000
_DAY = 24 * _HOUR
_WEEK = 7 * _DAY
_YEAR = 146_097 * (_DAY // 400)
_SUNDAY_NOON = 3 * _DAY + 12 * _HOUR

# A remembered gap: the time without rows; its latest midpoint; how often it came back in a row;
# and its period once it is a closure, else 0.
_LENGTH, _MIDDLE, _RETURNS, _PERIOD, _FIELDS = range(5)
SCHEDULE_SIZE = 3 * _FIELDS


def closures(schedules: Ints) -> Ints:
    """For each schedule and each gap that it holds: the length, a midpoint, and the period or 0."""
    gaps = schedules.reshape(len(schedules), SCHEDULE_SIZE // _FIELDS, _FIELDS)
    return gaps[:, :, [_LENGTH, _MIDDLE, _PERIOD]]


@stage
def open_steps(schedule: Ints, last: int, time: int, step: int, seen: int) -> int:
    """The steps between two rows that are not closed time. `seen` is the series' rows so far."""
    length = time - last - step
    left = length
    daily = 0
    scheduled = False
    for at in range(0, SCHEDULE_SIZE, _FIELDS):
        period = schedule[at + _PERIOD]
        closed = schedule[at + _LENGTH]
        if period == 0:
            continue
        if last - schedule[at + _MIDDLE] > period + _HOUR:
            schedule[at + _PERIOD] = schedule[at + _RETURNS] = 0
            continue
        scheduled = True
        if period == _DAY:
            daily += closed
        passed = (time - schedule[at + _MIDDLE]) // period
        if passed > 0 and 2 * length > closed:
            left -= passed * closed
            schedule[at + _MIDDLE] += passed * period
            if abs(length - closed) <= step // 2:
                schedule[at + _MIDDLE] = last + (time - last) // 2

    if left == length:
        if _recurs(schedule, last + (time - last) // 2, length, step, seen, scheduled):
            return 0
    else:
        if 0 < daily < _DAY - step and length > _DAY - 2 * _HOUR:
            # Whole days without rows (weekends, holidays) leave the daily pattern in phase.
            session = _DAY - daily
            left -= (left + _HOUR + step // 2) // session * session
        an_hour_over = length > _DAY and abs(left - _HOUR) <= step // 2
        if an_hour_over and (4 * step <= _HOUR or _clocks_go_back(time)):
            return 0
    return (left + step // 2) // step if left > 0 else 0


@stage
def _clocks_go_back(time: int) -> bool:
    """Whether summer time may just have ended: early April, or late October to early November."""
    day = time % _YEAR // _DAY
    return 89 <= day <= 99 or 296 <= day <= 313


@stage
def _recurs(
    schedule: Ints, middle: int, length: int, step: int, seen: int, scheduled: bool
) -> bool:
    """Remember a gap that no closure explains, and say whether it has now become one."""
    steps = (length + step // 2) // step
    slot = -1
    weakest = length + 1
    for at in range(0, SCHEDULE_SIZE, _FIELDS):
        if schedule[at + _PERIOD] != 0:
            continue  # A closure is not displaced by an outage that is just as long.
        if abs(schedule[at + _LENGTH] - length) <= step // 2:
            slot = at
            break
        worth = schedule[at + _LENGTH] if middle - schedule[at + _MIDDLE] < 2 * _WEEK else 0
        if worth < weakest:
            slot = at
            weakest = worth
    if slot < 0 or step > _DAY + _HOUR:
        return False

    period = 0
    if abs(schedule[slot + _LENGTH] - length) <= step // 2:
        elapsed = middle - schedule[slot + _MIDDLE]
        days = (elapsed + _DAY // 2) // _DAY
        slack = step // 2 + (_HOUR if steps >= 12 else 0)
        if abs(elapsed - days * _DAY) <= slack:
            if length < _DAY - step and (days == 1 or (1 < days <= 4 and steps >= 12)):
                period = _DAY
            elif days == 7:
                period = _WEEK
    returns = schedule[slot + _RETURNS] + 1 if period else 0
    # Short gaps come back by chance, so they need more proof. One that is a sliver of its period
    # is a regular outage, through which the signal runs on, unless it is a break in opening hours.
    needed = 1 if steps >= 12 else 2 if steps >= 6 else 3 if steps >= 2 else 5
    if returns < needed or (8 * length < period and not (scheduled and steps >= 6)):
        period = 0
    # Daily rows that skip their very first weekend are business days.
    daily_rows = abs(step - _DAY) <= _HOUR
    if seen <= 7 and daily_rows and steps == 2:
        since_sunday = (middle + (length + step) // 2 - _SUNDAY_NOON) % _WEEK
        if since_sunday < _DAY + 12 * _HOUR:
            period = _WEEK
    schedule[slot + _LENGTH] = length
    schedule[slot + _MIDDLE] = middle
    schedule[slot + _RETURNS] = returns
    schedule[slot + _PERIOD] = period
    return period != 0
