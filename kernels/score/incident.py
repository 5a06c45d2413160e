"""Incidents that last: stuck values, and when a departure becomes the new normal."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Mask, Vec, anywhere, fma, maximum, minimum, splat, where
from rpe_fast.kernels.memory.context import (
    ALLOWED,
    BASELINE,
    CALM_ROWS,
    COUNT,
    DAY_ROWS,
    DEPARTURE_SUM,
    FAST_MEAN,
    FLOOR,
    HELD_ROWS,
    HIGH_SPREAD,
    HIGHEST_SEASON,
    INCIDENT_OFFSET,
    INCIDENT_ROWS,
    INCIDENT_SCATTER,
    INCIDENT_SEASON,
    INCIDENT_START,
    INCIDENT_UNIT,
    INTERVAL,
    LAST_EVIDENCE,
    LAST_VALUE,
    LASTING_UNREST,
    LEARNED_ROWS,
    LEVEL,
    LONG_LEVEL,
    LOW_SPREAD,
    LOWEST_SEASON,
    MODEL_LOSS,
    OLD_GAIN,
    OLD_OFFSET,
    OLD_UNTIL,
    PRODUCT_SUM,
    RECENT_UNREST,
    REFERENCE,
    RESIDUAL_RMS,
    SEASON,
    SEASON_SUM,
    SHORT_LEVEL,
    SHORT_SPREAD,
    SLOW_MEAN,
    SPREAD_COUNT,
    SQUARE_SUM,
    START_ROWS,
    STUCK_RECORD,
    STUCK_RUN,
    Context,
)
from rpe_fast.kernels.memory.running import follow, keep, within
from rpe_fast.kernels.memory.settings import LARGEST_VALUE, Calendar
from rpe_fast.kernels.seasonal.profiles import scale_profiles
from rpe_fast.kernels.tuning import (
    FLAG_SCORE,
    INCIDENT_GAP,
    LEAST_ADAPT_ROWS,
    LONG_ROWS,
    LOSS_CLIP,
    RETURN_ADAPTS,
    Tuning,
)


@inline
def adapt_span(calendar: Calendar, context: Context) -> Vec:
    """`adapt_after`, in units of position."""
    memory = context.memory
    if calendar.adapt_span or calendar.adapt_rows:
        return calendar.adapt_span + calendar.adapt_rows * memory[INTERVAL]
    # A day, unless the old normal itself was seen for less than half of one.
    rows = minimum(memory[DAY_ROWS], 2.0 * (memory[LEARNED_ROWS] + START_ROWS))
    span: Vec = maximum(rows, LEAST_ADAPT_ROWS) * memory[INTERVAL]
    return span


@inline
def stuck_score(tuning: Tuning, context: Context, span: Vec, value: Vec, known: Mask) -> Vec:
    """Count the repeats of a value, and score them against the longest earlier run."""
    memory = context.memory
    repeats = value == memory[LAST_VALUE]
    if not anywhere(known & (repeats | (memory[STUCK_RUN] > 0.0))):
        keep(memory, STUCK_RECORD, known, memory[STUCK_RECORD] * (1.0 - 1.0 / LONG_ROWS))
        none: Vec = splat(0.0)
        return none
    record = where(repeats, memory[STUCK_RECORD], maximum(memory[STUCK_RECORD], memory[STUCK_RUN]))
    run = where(repeats, memory[STUCK_RUN] + 1.0, 0.0)
    keep(memory, STUCK_RECORD, known, record * (1.0 - 1.0 / LONG_ROWS))
    keep(memory, STUCK_RUN, known, run)
    bar = tuning.stuck_rows + tuning.stuck_margin * record
    counts = (4.0 * run < memory[COUNT]) & ((run - tuning.stuck_rows) * memory[INTERVAL] < span)
    ratio = run / bar
    score: Vec = where(
        counts, where(ratio > 1.0, FLAG_SCORE + 1.0 - 1.0 / ratio, FLAG_SCORE * ratio * ratio), 0.0
    )
    return score


@stage
def _move_baseline(context: Context, offset: Vec, gain: Vec, lanes: Mask) -> None:
    """Shift the level and scale the season. A spread that grows with the level is scaled too."""
    memory = context.memory
    for entry in (LEVEL, LONG_LEVEL, REFERENCE):
        keep(memory, entry, lanes, within(memory[entry] + offset, LARGEST_VALUE))
    keep(memory, SHORT_LEVEL, lanes, memory[LEVEL])
    keep(memory, MODEL_LOSS, lanes, LOSS_CLIP)
    for entry in (FAST_MEAN, SLOW_MEAN, RECENT_UNREST, LASTING_UNREST):
        keep(memory, entry, lanes, 0.0)
    for entry in (LOWEST_SEASON, HIGHEST_SEASON):
        keep(memory, entry, lanes, memory[entry] * gain)
    growing = lanes & (memory[HIGH_SPREAD] > 1.5 * memory[LOW_SPREAD])
    for entry in (LOW_SPREAD, HIGH_SPREAD, SHORT_SPREAD, RESIDUAL_RMS):
        keep(memory, entry, growing, memory[entry] * gain)
    scale_profiles(context, gain, lanes)


@inline
def notice_return(context: Context, position: Vec, value: Vec, known: Mask) -> None:
    """Go back to the baseline before the last accepted change, where a value has returned to it."""
    memory = context.memory
    row = context.row
    known &= position < memory[OLD_UNTIL]
    if not anywhere(known):
        return
    departure = value - row[BASELINE]
    change = fma(memory[OLD_GAIN] - 1.0, row[SEASON], memory[OLD_OFFSET])
    near = maximum(3.0 * row[ALLOWED], 0.3 * abs(change))
    returns = known & (abs(departure - change) < near) & (abs(departure) > near)
    if anywhere(returns):
        _move_baseline(context, memory[OLD_OFFSET], memory[OLD_GAIN], returns)
        keep(row, SEASON, returns, row[SEASON] * memory[OLD_GAIN])
        keep(row, BASELINE, returns, memory[LEVEL] + row[SEASON])
        keep(row, ALLOWED, returns, maximum(near, row[ALLOWED]))
        keep(memory, OLD_OFFSET, returns, 0.0)
        keep(memory, OLD_GAIN, returns, 1.0)
        keep(memory, LAST_EVIDENCE, returns, FLAG_SCORE)


@inline
def follow_incident(
    context: Context,
    span: Vec,
    position: Vec,
    departure: Vec,
    change: Vec,
    known: Mask,
    held: Mask,
    frozen: Mask,
) -> Mask:
    """Count a row towards the incident. Returns the lanes whose incident has become the normal."""
    memory = context.memory
    starts = held & (memory[INCIDENT_ROWS] == 0.0)
    keep(memory, CALM_ROWS, known, where(held, 0.0, memory[CALM_ROWS] + 1.0))
    goes_on = memory[CALM_ROWS] <= INCIDENT_GAP
    keep(memory, INCIDENT_ROWS, known, where(goes_on, memory[INCIDENT_ROWS] + 1.0, 0.0))
    if not anywhere(held):
        return held
    keep(memory, INCIDENT_START, starts, position)
    return _add_to_incident(
        context, span, position, departure, change, starts, held, held & ~frozen
    )


@stage
def _add_to_incident(
    context: Context,
    span: Vec,
    position: Vec,
    departure: Vec,
    change: Vec,
    starts: Mask,
    held: Mask,
    may_end: Mask,
) -> Mask:
    """The new normal comes from a regression of the incident's departures on the season."""
    memory = context.memory
    for entry in range(SEASON_SUM, HELD_ROWS + 1):
        keep(memory, entry, starts, 0.0)
    swing = memory[HIGHEST_SEASON] - memory[LOWEST_SEASON]
    keep(
        memory, INCIDENT_UNIT, starts, where(swing > 4.0 * memory[HIGH_SPREAD] + 1e-290, swing, 0.0)
    )
    is_seasonal = memory[INCIDENT_UNIT] > 0.0
    x = where(is_seasonal, context.row[SEASON] / memory[INCIDENT_UNIT], 0.0)
    y = where(is_seasonal, within(departure / memory[INCIDENT_UNIT], 1e12), 0.0)
    keep(memory, SEASON_SUM, held, memory[SEASON_SUM] + x)
    keep(memory, DEPARTURE_SUM, held, memory[DEPARTURE_SUM] + y)
    keep(memory, SQUARE_SUM, held, fma(x, x, memory[SQUARE_SUM]))
    keep(memory, PRODUCT_SUM, held, fma(x, y, memory[PRODUCT_SUM]))
    keep(memory, HELD_ROWS, held, memory[HELD_ROWS] + 1.0)
    rows = memory[HELD_ROWS]
    rate = where(held, 1.0 / minimum(rows, 16.0), 0.0)
    scatter = where(
        starts, 0.0, 1.5 * minimum(abs(departure - memory[INCIDENT_OFFSET]), abs(change))
    )
    follow(memory, INCIDENT_SCATTER, scatter, rate)
    follow(memory, INCIDENT_OFFSET, departure, rate)
    follow(memory, INCIDENT_SEASON, context.row[SEASON], rate)

    lasted = position + 1.5 * memory[INTERVAL] - memory[INCIDENT_START] > span
    accepted = may_end & lasted & (memory[INCIDENT_ROWS] * memory[INTERVAL] >= 0.25 * span)
    if not anywhere(accepted):
        return accepted
    # An incident that saw little of the season is taken to scale it as the spread scales.
    growth = memory[HIGH_SPREAD] / maximum(memory[LOW_SPREAD], 1e-290)
    in_proportion = memory[INCIDENT_OFFSET] / (memory[LEVEL] + memory[INCIDENT_SEASON])
    prior = where((growth > 1.5) & (memory[FLOOR] >= 0.0), within(in_proportion, 100.0), 0.0)
    covariance = memory[PRODUCT_SUM] - memory[SEASON_SUM] * memory[DEPARTURE_SUM] / rows
    variance = memory[SQUARE_SUM] - memory[SEASON_SUM] * memory[SEASON_SUM] / rows
    slope = where(variance > 0.02 * rows, covariance / variance, prior)
    gain = where(is_seasonal, minimum(maximum(1.0 + slope, 0.01), 100.0), 1.0)
    offset = memory[INCIDENT_OFFSET] - (gain - 1.0) * memory[INCIDENT_SEASON]
    _move_baseline(context, offset, gain, accepted)
    is_louder = accepted & (memory[INCIDENT_SCATTER] > 2.0 * memory[HIGH_SPREAD])
    for entry in (LOW_SPREAD, HIGH_SPREAD, SHORT_SPREAD):
        keep(memory, entry, is_louder, memory[INCIDENT_SCATTER])
    keep(memory, LEARNED_ROWS, is_louder, 0.5 * memory[DAY_ROWS])
    keep(memory, OLD_OFFSET, accepted, -offset)
    keep(memory, OLD_GAIN, accepted, 1.0 / gain)
    keep(memory, OLD_UNTIL, accepted, position + RETURN_ADAPTS * span)
    keep(memory, SPREAD_COUNT, accepted, minimum(memory[SPREAD_COUNT], 20.0))
    keep(memory, INCIDENT_ROWS, accepted, 0.0)
    keep(memory, CALM_ROWS, accepted, INCIDENT_GAP + 1.0)
    return accepted
