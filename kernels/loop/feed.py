"""Rows into the history, and results back to the rows.

A row takes one step, after as many empty steps as the clock found absent before it. A row that
repeats a timestamp takes none: it is judged against the step that it repeats.
"""

import math
from typing import NamedTuple

import numpy as np

from rpe_fast.kernels.arrays import Floats, Ints, Positions, Skips, row_at
from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Vectors, get, put
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.memory.records import NAN
from rpe_fast.kernels.memory.settings import HIGHEST_SCORE, LARGEST_VALUE, MOST_STEPS, Settings
from rpe_fast.kernels.memory.workspace import (
    END,
    LAST_EXPECTED,
    LAST_SCALE,
    PLACE,
    ROUND_PLACE,
    ROUND_WAITED,
    ROWS,
    STEPS,
    UNTIL_FIT,
    VALUES,
    WAITED,
    Block,
)
from rpe_fast.kernels.tuning import CHECK_FACTOR


@struct
class Rows(NamedTuple):
    """The rows of a fleet. `order` leads from a place in grouped order to a row of the others."""

    order: Positions
    values: Floats
    skips: Skips  # by place: absent steps before the row, or -1 for a repeat; empty for none
    first_place: int  # the one that `skips` starts at
    times: Ints  # on the series' own clock; empty for none
    expected: Floats
    score: Floats
    lower: Floats  # this and the next are empty without `bands`
    upper: Floats


@inline
def check_interval(settings: Settings) -> int:
    """The steps between two checks of a model that is refitted as needed."""
    return int(CHECK_FACTOR * settings.retrain_every)


@inline
def _skip(rows: Rows, place: int) -> int:
    return int(rows.skips[np.uint64(place - rows.first_place)]) if rows.skips.size else 0


@inline
def _clipped(value: float) -> float:
    if abs(value) <= LARGEST_VALUE:
        return value
    return math.copysign(LARGEST_VALUE, value) if math.isfinite(value) else NAN


@inline
def _warmed_up(settings: Settings, seen: float, values: float, steps: float) -> bool:
    """The warm-up ends after `warmup` rows, or later if fewer than half of them had a value."""
    return seen >= settings.warmup and 2 * values >= settings.warmup and steps >= settings.window


@stage
def load_rows(
    settings: Settings,
    rows: Rows,
    cursors: Ints,
    lane: int,
    memory: Vectors,
    now: Vectors,
    block: Block,
) -> int:
    """Put a lane's next steps in the history, up to its next fit. Returns how many."""
    place = cursors[lane, PLACE]
    end = cursors[lane, END]
    waited = cursors[lane, WAITED]
    cursors[lane, ROUND_PLACE] = place
    cursors[lane, ROUND_WAITED] = waited
    until_fit = int(get(memory, UNTIL_FIT, lane))
    is_mature = settings.as_needed and get(memory, STEPS, lane) >= settings.max_train
    interval = check_interval(settings) if is_mature else settings.retrain_every
    limit = min(until_fit if until_fit > 0 else interval, MOST_STEPS)
    is_timed = rows.times.size > 0
    warming = until_fit < 0
    steps = 0
    if not warming:
        while steps < min(limit, end - place) and _skip(rows, place + steps) == 0:
            row = row_at(rows.order, place + steps)
            put(now, steps, lane, _clipped(rows.values[row]))
            if is_timed:
                put(block.position, steps, lane, rows.times[row])
            steps += 1
        place += steps

    seen = get(memory, ROWS, lane)
    values = get(memory, VALUES, lane)
    while place < end and steps < (MOST_STEPS if warming else limit):
        skip = _skip(rows, place)
        if waited < skip:
            put(now, steps, lane, NAN)
            put(block.position, steps, lane, NAN)
            steps += 1
            waited += 1
            continue
        row = row_at(rows.order, place)
        value = _clipped(rows.values[row])
        if skip >= 0:
            put(now, steps, lane, value)
            if is_timed:
                put(block.position, steps, lane, rows.times[row])
            steps += 1
        place += 1
        waited = 0
        if warming:
            seen += 1
            values += skip >= 0 and not math.isnan(value)
            if _warmed_up(settings, seen, values, get(memory, STEPS, lane) + steps):
                break
    put(memory, ROWS, lane, seen)
    put(memory, VALUES, lane, values)
    cursors[lane, PLACE] = place
    cursors[lane, WAITED] = waited
    return steps


@stage
def store_results(
    settings: Settings, rows: Rows, cursors: Ints, lane: int, memory: Vectors, block: Block
) -> None:
    """Write the results of a lane's round to its rows, and count its steps."""
    step = -1 - cursors[lane, ROUND_WAITED]
    steps = get(block.steps, 0, lane)
    expected = get(memory, LAST_EXPECTED, lane)
    scale = get(memory, LAST_SCALE, lane)
    for place in range(cursors[lane, ROUND_PLACE], cursors[lane, PLACE]):
        row = row_at(rows.order, place)
        skip = _skip(rows, place)
        if skip >= 0:
            step += skip + 1
            expected = get(block.expected, step, lane)
            scale = get(block.scale, step, lane)
            score = get(block.score, step, lane)
        else:
            score = min(abs(rows.values[row] - expected) / scale, HIGHEST_SCORE)
        rows.expected[row] = expected
        rows.score[row] = score
        if settings.bands:
            reach = settings.threshold * scale
            is_plain = skip < 0 or not settings.context
            rows.lower[row] = expected - reach if is_plain else get(block.lower, step, lane)
            rows.upper[row] = expected + reach if is_plain else get(block.upper, step, lane)
    put(memory, LAST_EXPECTED, lane, expected)
    put(memory, LAST_SCALE, lane, 0.0 if math.isnan(expected) else scale)

    total = get(memory, STEPS, lane) + steps
    until_fit = get(memory, UNTIL_FIT, lane)
    put(memory, STEPS, lane, total)
    if until_fit >= 0:
        put(memory, UNTIL_FIT, lane, until_fit - steps)
    elif _warmed_up(settings, get(memory, ROWS, lane), get(memory, VALUES, lane), total):
        put(memory, UNTIL_FIT, lane, 0.0)
