"""The baseline: a slow level plus the season, and the spread of the values around it.

The spread is learned at the season's trough and at its top, and is linear between. A change of
level counts in proportion to the spread, so it scales a series whose noise grows with its level,
and shifts any other.
"""

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    anywhere,
    floor,
    fma,
    maximum,
    minimum,
    present,
    where,
)
from rpe_fast.kernels.memory.context import (
    ALLOWED,
    BASELINE,
    COUNT,
    DAY_ROWS,
    FRESH,
    GAP,
    HEIGHT,
    HIGH_SPREAD,
    HIGHEST_SEASON,
    LAST_VALUE,
    LEARNED_ROWS,
    LEAST,
    LEVEL,
    LONG,
    LONG_LEVEL,
    LONG_SHAPE,
    LONG_WEIGHT,
    LOW_SPREAD,
    LOWEST_SEASON,
    PER_ALLOWED,
    PER_SHAPE,
    QUANTUM,
    SEASON,
    SHAPE,
    SHORT,
    SHORT_SHAPE,
    SHORT_WEIGHT,
    SLOT_SPREAD,
    SLOW_SPREAD,
    SPREAD,
    SPREAD_COUNT,
    STORED,
    STRETCH,
    SURPRISE_RATE,
    UNKNOWN,
    YOUTH,
    Context,
)
from rpe_fast.kernels.memory.running import follow, keep, one_where, within
from rpe_fast.kernels.memory.settings import Calendar
from rpe_fast.kernels.score.scale import rounding_of
from rpe_fast.kernels.seasonal.profiles import routine_error
from rpe_fast.kernels.seasonal.tables import visit_to
from rpe_fast.kernels.tuning import (
    DRIFTING_SPREAD,
    LEAST_LEVEL_ROWS,
    LEAST_SPREAD_ROWS,
    LONG_LEVEL_FACTOR,
    LOST_ROWS,
    ROUTINE_SURPRISE,
    SLOW_ROWS,
    SPREAD_CLIP,
    SURPRISE_ROWS,
    TO_SIGMA,
    UNKNOWN_SHARE,
    Tuning,
)

# It is the weekend somewhere from Friday 10:00 to Monday 12:00, in UTC. Day 0 was a Thursday.
_WEEKEND_START = 1.4
_WEEKEND_DAYS = 3.15


@inline
def _least_spread(context: Context, value: Vec, known: Mask) -> Vec:
    """The least spread of a series that moves in whole steps, whose errors may well all be zero.

    It is one step where unforeseen steps are routine, and less the rarer they are. A flat series'
    first change has no other to go by: its step is at most a quarter of any level but 0.
    """
    memory = context.memory
    last = memory[LAST_VALUE]
    change = abs(value - last)
    guess = where(last == 0.0, 0.25 * change, 0.25 * abs(last))
    step = minimum(change, where(memory[QUANTUM] > 0.0, memory[QUANTUM], guess))
    keep(memory, QUANTUM, known & (change > 0.0), step)
    share = memory[SURPRISE_RATE] + maximum(context.row[FRESH], 0.25 / SURPRISE_ROWS)
    least: Vec = memory[QUANTUM] * minimum(share * (1.0 / ROUTINE_SURPRISE), 1.0)
    return least


@inline
def predict_baseline(
    tuning: Tuning, calendar: Calendar, context: Context, position: Vec, value: Vec, known: Mask
) -> None:
    """Put the baseline and its spreads in the row, which has the profiles' shapes."""
    memory = context.memory
    row = context.row
    row[FRESH] = 1.0 / (memory[COUNT] + 1.0)
    season = memory[SHORT_WEIGHT] * row[SHORT_SHAPE] + memory[LONG_WEIGHT] * row[LONG_SHAPE]
    keep(memory, LOWEST_SEASON, known, minimum(season, memory[LOWEST_SEASON]))
    keep(memory, HIGHEST_SEASON, known, maximum(season, memory[HIGHEST_SEASON]))
    swing = memory[HIGHEST_SEASON] - memory[LOWEST_SEASON]
    above_trough = (season - memory[LOWEST_SEASON]) / swing
    height = where(swing > 1e-290, minimum(maximum(above_trough, 0.0), 1.0), 0.5)
    growth = memory[HIGH_SPREAD] - memory[LOW_SPREAD]
    natural = fma(growth, height, memory[LOW_SPREAD])
    middle = fma(growth, 0.5, memory[LOW_SPREAD])
    shape = where(middle > 0.0, natural / middle, 1.0)
    season = fma(memory[LEVEL] - memory[LONG_LEVEL], shape - 1.0, season)
    least = maximum(_least_spread(context, value, known), rounding_of(memory[LEVEL]))
    least = maximum(least, 1e-5 * swing)  # The profiles are rounded.
    spread = maximum(natural, least)

    # A slot that has never been seen may differ from the others, and a first weekend often does.
    unknown = ~present(visit_to(context, SHORT)[STORED])
    if calendar.day:
        days = position * (1.0 / (7.0 * calendar.day)) - _WEEKEND_START / 7.0
        weekend = days - floor(days) < _WEEKEND_DAYS / 7.0
        unknown |= weekend & ~present(visit_to(context, LONG)[STORED])
    row[UNKNOWN] = where(unknown, UNKNOWN_SHARE * (height + 0.5) * swing, 0.0)
    row[SLOT_SPREAD] = maximum(tuning.slot_routine * routine_error(context), spread)

    row[SEASON] = season
    row[BASELINE] = memory[LEVEL] + season
    row[HEIGHT] = height
    row[SHAPE] = shape
    row[PER_SHAPE] = where(middle > 0.0, middle / natural, 1.0)
    row[LEAST] = least
    row[SPREAD] = spread
    row[ALLOWED] = maximum(row[UNKNOWN], row[SLOT_SPREAD])
    row[PER_ALLOWED] = 1.0 / row[ALLOWED]
    row[STRETCH] = (
        tuning.down_stretch * maximum(growth, 0.0) / maximum(swing, 2.0 * middle + 1e-290)
    )
    # A series that drifts may be anywhere after a long gap, so its spread is learned afresh.
    is_lost = known & (memory[GAP] > SLOW_ROWS) & (memory[SLOW_SPREAD] > DRIFTING_SPREAD)
    if anywhere(is_lost):
        keep(memory, SPREAD_COUNT, is_lost, minimum(memory[SPREAD_COUNT], LOST_ROWS / memory[GAP]))
    row[YOUTH] = 1.0 + tuning.young_rows / (memory[SPREAD_COUNT] + 1.0)


@inline
def learn_baseline(
    tuning: Tuning, context: Context, departure: Vec, residual: Vec, known: Mask, learning: Mask
) -> None:
    """Move the level and the spread. A row counts for less where its slot allows for more."""
    memory = context.memory
    row = context.row
    surprise = one_where((abs(residual) > 0.5 * memory[QUANTUM]) & (memory[QUANTUM] > 0.0))
    follow(
        memory,
        SURPRISE_RATE,
        surprise + 1e-30,
        where(known, maximum(context.row[FRESH], 1.0 / SURPRISE_ROWS), 0.0),
    )

    keep(memory, LEARNED_ROWS, learning, memory[LEARNED_ROWS] + 1.0)
    trust = row[SPREAD] * row[PER_ALLOWED]
    trust = where(learning, trust * trust, 0.0)
    rate = 1.0 / maximum(tuning.level_days * memory[DAY_ROWS], LEAST_LEVEL_ROWS)
    pull = within(departure, tuning.level_clip * row[ALLOWED]) * row[PER_SHAPE]
    memory[LEVEL] = fma(pull, trust * maximum(context.row[FRESH], rate), memory[LEVEL])
    rate = maximum(context.row[FRESH], rate * (1.0 / LONG_LEVEL_FACTOR))
    follow(memory, LONG_LEVEL, memory[LEVEL], where(learning, rate, 0.0))

    most = maximum(tuning.spread_days * memory[DAY_ROWS], LEAST_SPREAD_ROWS)
    keep(memory, SPREAD_COUNT, learning, minimum(memory[SPREAD_COUNT] + 1.0, most))
    rate = trust / maximum(memory[SPREAD_COUNT], 1.0)
    # In its first day a series has yet to show its daily swing, so the spread may grow faster.
    clip = where(memory[LEARNED_ROWS] < memory[DAY_ROWS], 3.0 * SPREAD_CLIP, SPREAD_CLIP)
    seen = minimum(abs(departure) * TO_SIGMA, clip * TO_SIGMA * row[SPREAD])
    low = memory[LOW_SPREAD]
    high = memory[HIGH_SPREAD]
    spread = fma(high - low, row[HEIGHT], low)
    # Each end learns by its share in this row's spread.
    per_spread = where(spread > 1e-290, 1.0 / spread, 0.0)
    change = 2.0 * rate * (minimum(seen * per_spread, 50.0) - 1.0)
    high_share = row[HEIGHT] * high * per_spread
    low = where(spread > 1e-290, low * fma(change, 1.0 - high_share, 1.0), seen * rate)
    high = where(spread > 1e-290, high * fma(change, high_share, 1.0), seen * rate)
    # Without a season to speak of, the two ends are one.
    is_flat = memory[HIGHEST_SEASON] - memory[LOWEST_SEASON] < low + high
    closing = where(is_flat, 2.0 * rate * (high - low), 0.0)
    keep(memory, LOW_SPREAD, learning, maximum(low + closing, 0.01 * high))
    keep(memory, HIGH_SPREAD, learning, maximum(high - closing, 0.01 * low))
