"""A series' first rows, whose medians the baseline starts from; and starting again."""

from rpe_fast.kernels.compiler.jit import stage
from rpe_fast.kernels.compiler.lanes import (
    LANES,
    Mask,
    Vec,
    Vectors,
    anywhere,
    get,
    maximum,
    put,
    splat,
    view,
)
from rpe_fast.kernels.linalg.quantiles import median
from rpe_fast.kernels.memory.context import (
    CALM_ROWS,
    CEILING,
    CONTEXT_SIZE,
    COUNT,
    DEPARTURE_RMS,
    FIRST_SAMPLE,
    FLOOR,
    HIGH_SPREAD,
    HIGHEST,
    INTERVAL,
    LAST_POSITION,
    LAST_VALUE,
    LEVEL,
    LEVEL_RMS,
    LONG_LEVEL,
    LOW_SPREAD,
    LOWEST,
    RESIDUAL_RMS,
    SHORT_LEVEL,
    SHORT_SPREAD,
    SPREAD_COUNT,
    START_ROWS,
    STEADY_ROWS,
    TABLES,
    Context,
)
from rpe_fast.kernels.memory.running import keep, one_where
from rpe_fast.kernels.memory.settings import Calendar
from rpe_fast.kernels.seasonal.slots import start_seasons
from rpe_fast.kernels.seasonal.tables import clear_table

_MAD_TO_SIGMA = 1.48


@stage
def take_first_row(
    calendar: Calendar, context: Context, position: Vec, value: Vec, lanes: Mask
) -> None:
    """Keep one of the first rows, in some lanes. With the last of them, start the baseline."""
    memory = context.memory
    values = view(memory, 0, FIRST_SAMPLE)
    distances = view(values, 0, START_ROWS)
    for i in range(START_ROWS):
        now = lanes & (memory[COUNT] == i)
        keep(values, i, now, value)
        keep(distances, i, now, abs(position - memory[LAST_POSITION]))
    keep(memory, LAST_POSITION, lanes, position)
    keep(memory, LAST_VALUE, lanes, value)
    keep(memory, COUNT, lanes, memory[COUNT] + 1.0)
    lanes &= memory[COUNT] == START_ROWS
    if anywhere(lanes):
        _start(calendar, context, values, distances, lanes)


@stage
def _start(
    calendar: Calendar, context: Context, values: Vectors, distances: Vectors, lanes: Mask
) -> None:
    memory = context.memory
    level = median(values, START_ROWS, splat(START_ROWS))
    interval = median(view(distances, 0, 1), START_ROWS - 1, splat(START_ROWS - 1))
    for i in range(START_ROWS):
        context.scratch[i] = abs(values[i] - level)
    spread = _MAD_TO_SIGMA * median(context.scratch, START_ROWS, splat(START_ROWS))
    for entry in (LEVEL, LONG_LEVEL, SHORT_LEVEL, FLOOR, CEILING):
        keep(memory, entry, lanes, level)
    for entry in (LOW_SPREAD, HIGH_SPREAD, SHORT_SPREAD, RESIDUAL_RMS, DEPARTURE_RMS, LEVEL_RMS):
        keep(memory, entry, lanes, spread)
    keep(memory, HIGHEST, lanes, level + spread)
    keep(memory, LOWEST, lanes, level - spread)
    keep(memory, SPREAD_COUNT, lanes, 0.5 * START_ROWS)
    keep(memory, CALM_ROWS, lanes, 1e9)
    keep(memory, STEADY_ROWS, lanes, 1e9)
    keep(memory, INTERVAL, lanes, maximum(interval, 1.0))
    for i in range(2 * START_ROWS):
        keep(values, i, lanes, 0.0)
    context.scratch[0] = one_where(lanes)
    for lane in range(LANES):
        if get(context.scratch, 0, lane):
            start_seasons(calendar, context, lane)


@stage
def forget(context: Context, lane: int) -> None:
    """Leave a lane as a new series finds it."""
    for table in range(TABLES):
        clear_table(context, table, lane)
    for entry in range(CONTEXT_SIZE):
        put(context.memory, entry, lane, 0.0)


@stage
def start_again(context: Context, lanes: Mask) -> None:
    """Forget the baselines of some lanes."""
    context.scratch[0] = one_where(lanes)
    for lane in range(LANES):
        if get(context.scratch, 0, lane):
            forget(context, lane)
