"""Lay the slots of a series' seasons over its time axis. These work on one lane at a time."""

import numpy as np

from rpe_fast.kernels.compiler.jit import stage
from rpe_fast.kernels.compiler.lanes import get, put
from rpe_fast.kernels.memory.context import (
    DAY_ROWS,
    FIRST_POSITION,
    INTERVAL,
    LAST_POSITION,
    LEVEL,
    LONG_FREQUENCY,
    LONG_NOISE_SHARE,
    LONG_SLOTS,
    MOST_LONG,
    MOST_LONG_PEAKS,
    MOST_SHORT,
    ORIGIN,
    PEAK_SLOTS,
    REFERENCE,
    REMOVES_SEASON,
    SEARCH_START,
    SEARCH_WIDTH,
    SHORT_FREQUENCY,
    SHORT_SLOTS,
    SLOT,
    TABLES,
    Context,
)
from rpe_fast.kernels.memory.settings import Calendar
from rpe_fast.kernels.seasonal.tables import clear_table, visit_to

WEEK_DAYS = 7.0
# An interval near one of these is that one, so that jitter changes nothing.
_USUAL_SECONDS = (
    1.0,
    2.0,
    5.0,
    10.0,
    15.0,
    30.0,
    60.0,
    120.0,
    300.0,
    600.0,
    900.0,
    1800.0,
    3600.0,
    86_400.0,
)
_ROWS_FOR_A_DAY = 288.0  # where nothing says how long a day is
_LEAST_ROWS_FOR_A_DAY = 24.0  # where a period stands in for the day


@stage
def start_seasons(calendar: Calendar, context: Context, lane: int) -> None:
    """Choose the seasons of a series whose interval has just become known."""
    interval = get(context.memory, INTERVAL, lane)
    for seconds in _USUAL_SECONDS:
        usual = seconds * calendar.day / 86_400.0
        if 0.8 * usual < interval < 1.22 * usual:
            interval = usual
    put(context.memory, INTERVAL, lane, interval)
    short = calendar.short_span + calendar.short_rows * interval
    long = calendar.long_span + calendar.long_rows * interval
    lay_slots(
        calendar, context, lane, min(short, long) if long else short, long and max(short, long)
    )
    if calendar.searches:
        put(context.memory, SEARCH_WIDTH, lane, interval)


@stage
def lay_slots(calendar: Calendar, context: Context, lane: int, short: float, long: float) -> None:
    """Start empty profiles with these periods, 0 for none, from the series' latest position."""
    memory = context.memory
    for table in range(TABLES):
        clear_table(context, table, lane)
        put(visit_to(context, table), SLOT, lane, -1.0)
    for entry in range(ORIGIN, SEARCH_START):
        put(memory, entry, lane, 0.0)
    now = get(memory, LAST_POSITION, lane)
    interval = get(memory, INTERVAL, lane)
    day_rows = _ROWS_FOR_A_DAY
    if calendar.day:
        day_rows = calendar.day / interval
    elif short:
        day_rows = max(short / interval, _LEAST_ROWS_FOR_A_DAY)
    put(memory, DAY_ROWS, lane, day_rows)
    put(memory, REMOVES_SEASON, lane, 0.0)
    put(memory, FIRST_POSITION, lane, now)
    put(memory, SEARCH_START, lane, now + 0.5 * interval)
    put(memory, REFERENCE, lane, get(memory, LEVEL, lane))
    if max(short, long) < 1.5 * interval:
        return

    slots = _slot_count(short / interval, short == calendar.day)
    width = short / slots
    put(memory, SHORT_SLOTS, lane, slots)
    if slots > 1.0:
        put(memory, SHORT_FREQUENCY, lane, 1.0 / short)
    if long:
        long_slots = np.rint(long / (width if 1.25 * width > interval else interval))
        put(memory, LONG_FREQUENCY, lane, 1.0 / long)
        put(memory, LONG_SLOTS, lane, min(long_slots, MOST_LONG))
        put(
            memory,
            LONG_NOISE_SHARE,
            lane,
            min(min(long_slots, MOST_LONG) * interval / long, 1.0) ** 0.5,
        )
        put(memory, PEAK_SLOTS, lane, min(long_slots, MOST_LONG_PEAKS))

    # Rows lie in the middle of their interval, and on a calendar the slots keep to the hours.
    interval = width / max(np.rint(width / interval), 1.0)
    offset = now % interval - 0.5 * interval
    grid = max(width, calendar.day / 24.0) if short == calendar.day else width
    put(memory, ORIGIN, lane, now - (now - offset) % grid)


@stage
def _slot_count(rows: float, is_day: bool) -> float:
    """A slot for each row of a period, up to a limit. Jitter must not give a day 25 hours."""
    if not is_day:
        return min(max(np.rint(rows), 1.0), MOST_SHORT)
    best = 1.0
    for slots in range(2, MOST_SHORT + 1):
        if MOST_SHORT % slots == 0 and rows * rows > slots * best:
            best = slots
    return best
