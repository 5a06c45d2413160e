"""Find the period of a series whose time is a plain count, in the manner of YIN.

The values are averaged into a fixed number of bins. Whenever those are full, each lag's mean
distance between bins is set against the mean over all shorter lags, and the first deep minimum is
the period (de Cheveigné and Kawahara, 2002). Then the bins double in width, so longer periods come
within reach at a cost that falls with every round. What a profile explains is taken out first.
"""

import numpy as np

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    LANES,
    Mask,
    Vec,
    Vectors,
    anywhere,
    floor,
    get,
    present,
    put,
    registers,
    splat,
    view,
    where,
)
from rpe_fast.kernels.memory.context import (
    HIGH_SPREAD,
    HIGHEST_SEASON,
    INTERVAL,
    LAST_POSITION,
    LOW_SPREAD,
    LOWEST_SEASON,
    ROWS,
    SEARCH,
    SEARCH_BINS,
    SEARCH_START,
    SEARCH_WIDTH,
    SHORT_FREQUENCY,
    SHORT_WEIGHT,
    SLOT,
    TABLE_STARTS,
    TOTAL,
    USED,
    Context,
)
from rpe_fast.kernels.memory.running import keep, one_where
from rpe_fast.kernels.memory.settings import Calendar
from rpe_fast.kernels.seasonal.slots import WEEK_DAYS, lay_slots
from rpe_fast.kernels.seasonal.tables import (
    NAN,
    add_to_visit,
    begin_visit,
    clear_table,
    rounded,
    visit_to,
    write,
)

_LAGS = SEARCH_BINS // 2
_LAGS_AT_ONCE = 4
_LEAST_LAG = 4
_DEEP = 0.6  # a period's distance is under this share of the mean over shorter lags
_AS_DEEP = 0.15  # a shorter lag wins if its share is within this of the deepest
# Rows in a day or a week at the usual steps. A period that is within a bin of one is that one.
_USUAL = (
    24.0,
    48.0,
    96.0,
    144.0,
    168.0,
    288.0,
    336.0,
    720.0,
    1440.0,
    2016.0,
    2880.0,
    5760.0,
    8640.0,
)


@inline
def search_period(
    calendar: Calendar, context: Context, position: Vec, value: Vec, known: Mask
) -> None:
    """Add a value, less its season, to the bins."""
    memory = context.memory
    visit = visit_to(context, SEARCH)
    known &= memory[SEARCH_WIDTH] > 0.0
    slot = floor((position - memory[SEARCH_START]) / memory[SEARCH_WIDTH])
    moving = known & (slot > visit[SLOT])
    if anywhere(moving):
        write(
            context, SEARCH, visit[SLOT], visit[TOTAL] / visit[ROWS], moving & (visit[ROWS] > 0.0)
        )
        begin_visit(visit, slot, moving)
        full = moving & (slot >= SEARCH_BINS)
        if anywhere(full):
            _search(calendar, context, full)
    add_to_visit(visit, value, 1.0, known & (visit[SLOT] >= 0.0))


@stage
def _search(calendar: Calendar, context: Context, lanes: Mask) -> None:
    memory = context.memory
    visit = visit_to(context, SEARCH)
    bins = view(context.tables, 0, TABLE_STARTS[SEARCH])
    last = splat(0.0)
    for i in range(SEARCH_BINS - 1, -1, -1):
        last = where(present(bins[i]), bins[i], last)
    for i in range(SEARCH_BINS):
        last = where(present(bins[i]), bins[i], last)
        keep(bins, i, lanes, last)
    distances = context.scratch
    sums = registers()
    for first in range(1, _LAGS + 1, _LAGS_AT_ONCE):
        for k in range(_LAGS_AT_ONCE):
            sums[k] = splat(0.0)
        for i in range(_LAGS, SEARCH_BINS):
            for k in range(_LAGS_AT_ONCE):
                sums[k] += abs(bins[i] - bins[i - first - k])
        for k in range(_LAGS_AT_ONCE):
            distances[first + k] = sums[k]

    for i in range(SEARCH_BINS):
        keep(
            bins,
            i,
            lanes,
            rounded(0.5 * (bins[2 * i] + bins[2 * i + 1])) if i < _LAGS else splat(NAN),
        )
    keep(visit, USED, lanes, _LAGS)
    keep(visit, SLOT, lanes, floor(0.5 * visit[SLOT]))
    keep(memory, SEARCH_WIDTH, lanes, 2.0 * memory[SEARCH_WIDTH])
    distances[0] = one_where(lanes)
    for lane in range(LANES):
        if get(distances, 0, lane):
            _adopt(calendar, context, lane, 0.5 * _best_lag(distances, lane))


@stage
def _best_lag(distances: Vectors, lane: int) -> float:
    """The period in bins, between two lags if need be; 0 for none."""
    total = 0.0
    best = 0.0
    bar = _DEEP
    for lag in range(1, _LAGS):
        before = get(distances, max(lag - 1, 1), lane)
        here = get(distances, lag, lane)
        after = get(distances, lag + 1, lane)
        total += here
        # Noise makes several minima in one valley, of which the lowest is wanted.
        margin = 0.0 if lag < 1.2 * best else _AS_DEEP
        is_minimum = lag >= _LEAST_LAG and here < before and here <= after
        if is_minimum and here * lag < (bar - (margin if best else 0.0)) * total:
            bar = here * lag / total
            best = lag + 0.5 * (before - after) / (max(before, after) - here)
    return best


@stage
def _adopt(calendar: Calendar, context: Context, lane: int, bins: float) -> None:
    """Take up a period of so many of today's bins, unless the profiles already cover it."""
    memory = context.memory
    interval = get(memory, INTERVAL, lane)
    width = get(memory, SEARCH_WIDTH, lane)
    rows = np.rint(bins * width / interval)
    for usual in _USUAL:
        if abs(rows - usual) * interval <= 0.5 * width and width > 2.0 * interval:
            rows = usual
    cycles = rows * interval * get(memory, SHORT_FREQUENCY, lane)
    is_week = abs(cycles - WEEK_DAYS) < 0.1
    is_covered = get(memory, SHORT_WEIGHT, lane) > 0.5 and (cycles < 1.5 or is_week)
    if rows and not is_covered:
        lay_slots(calendar, context, lane, rows * interval, WEEK_DAYS * rows * interval)
        put(memory, SEARCH_WIDTH, lane, 0.5 * width)
        swing = get(memory, HIGHEST_SEASON, lane) - get(memory, LOWEST_SEASON, lane)
        for entry in (LOW_SPREAD, HIGH_SPREAD):  # What the old profiles explained is noise again.
            put(memory, entry, lane, max(get(memory, entry, lane), 0.4 * swing))
    elif get(visit_to(context, SEARCH), SLOT, lane) >= SEARCH_BINS:
        clear_table(context, SEARCH, lane)  # after a gap longer than all the bins
        put(memory, SEARCH_START, lane, get(memory, LAST_POSITION, lane))
