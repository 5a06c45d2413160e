"""The evidence that a value is an anomaly, given all that came before it.

Four terms each set a distance against a bar, and reach 5 at it. A bar is a number of spreads, or
a multiple of what the series has routinely reached, if that is more.

- Spike: the distance from RPE's estimate.
- Departure: the distance from the baseline.
- Shift: the mean departure of the last few rows, so that mild evidence adds up.
- Extreme: the distance beyond the range of the earlier values.

Each counts only on the side of the expected value that the value is on, and rises along it.
"""

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import Mask, Vec, anywhere, fma, maximum, minimum, splat, where
from rpe_fast.kernels.memory.context import (
    ALLOWED,
    BASELINE,
    CALM_ROWS,
    CERTAINTY,
    COUNT,
    DAY_ROWS,
    DEPARTURE,
    DEPARTURE_SIZE,
    DEPARTURE_Z,
    ESTIMATE,
    ESTIMATE_SPREAD,
    EXPECTED,
    FAST_MEAN,
    FAST_SPREAD,
    FRESH,
    HIGHEST,
    LAST_EVIDENCE,
    LASTING_SCORE,
    LEARNED_ROWS,
    LEAST,
    LEVEL,
    LOWER_TAIL,
    LOWEST,
    NEXT_FAST_MEAN,
    NEXT_SLOW_MEAN,
    PER_ALLOWED,
    PER_SHAPE,
    PLAIN_Z,
    SHAPE,
    SHIFT,
    SHIFT_SIZE,
    SIDE,
    SLOT_SPREAD,
    SLOW_MEAN,
    SLOW_SPREAD,
    SPIKE,
    SPIKE_BAR,
    SPIKE_MUTED,
    SPIKE_SCORE,
    SPIKE_SIZE,
    SPREAD,
    STRETCH,
    UNKNOWN,
    UPPER_TAIL,
    YOUTH,
    Context,
)
from rpe_fast.kernels.memory.running import follow, keep, within
from rpe_fast.kernels.memory.settings import HIGHEST_SCORE
from rpe_fast.kernels.score.routine import routine_of
from rpe_fast.kernels.tuning import (
    ENDED_SHARE,
    FAST_ROWS,
    FLAG_SCORE,
    GAUSSIAN_TAIL,
    INCIDENT_GAP,
    LEARNING_ROWS,
    LEAST_TAIL_ROWS,
    MEAN_SPREAD_ROWS,
    MILD_SHARE,
    MILD_SPREADS,
    RANGE_ROWS,
    SLOW_ROWS,
    SPREAD_CLIP,
    TAIL_FROM,
    TAIL_ROWS,
    TO_SIGMA,
    UNKNOWN_FALL,
    UNKNOWN_RISE,
    YOUNG_RANGE_ROWS,
    Tuning,
)

# The spreads of the two running means in white noise.
_FAST_NOISE = (2.0 * FAST_ROWS - 1.0) ** -0.5
_SLOW_NOISE = (2.0 * SLOW_ROWS - 1.0) ** -0.5


@inline
def _over(distance: Vec, bar: Vec) -> Vec:
    """The part of a distance above zero, in units of a bar."""
    ratio: Vec = minimum(maximum(distance, 0.0) / bar, HIGHEST_SCORE)
    return ratio


@inline
def _widening(context: Context, up: Mask, weight: float) -> Vec:
    """How much wider a bar is for the heaviness of the residuals' tail on that side."""
    rate = where(up, context.memory[UPPER_TAIL], context.memory[LOWER_TAIL])
    excess = weight * maximum(rate - GAUSSIAN_TAIL, 0.0)
    factor: Vec = fma(excess, excess, 1.0)
    return factor


@inline
def _spike_bar(tuning: Tuning, context: Context, up: Mask) -> Vec:
    """The distance from the estimate that scores 5."""
    row = context.row
    spreads = tuning.spike_bar * fma(tuning.young_rows, row[FRESH], 1.0)
    widening = minimum(_widening(context, up, tuning.spike_tail), tuning.most_widening)
    by_spread = spreads * row[ESTIMATE_SPREAD] * widening
    by_routine = tuning.routine_margin * routine_of(context, SPIKE, up) * row[SHAPE]
    by_slot = tuning.slot_spike * (row[SLOT_SPREAD] - 2.0 * row[SPREAD])
    by_slot = maximum(by_slot, where(up, UNKNOWN_RISE, UNKNOWN_FALL) * row[UNKNOWN])
    bar: Vec = maximum(maximum(by_spread, by_routine), by_slot)
    return bar


@inline
def _departure(tuning: Tuning, context: Context, up: Mask, departure: Vec) -> Vec:
    """The departure over its bar. It leaves the departure in spreads, with its sign, in the row."""
    row = context.row
    allowed = row[ALLOWED]
    # On the way down the spread shrinks with the level, so a fall to zero counts for more.
    shrunk = fma(row[STRETCH], minimum(departure, 0.0), allowed)
    row[DEPARTURE_Z] = within(
        departure / maximum(shrunk, tuning.least_stretch * allowed), HIGHEST_SCORE
    )
    size = maximum(where(up, row[DEPARTURE_Z], -row[DEPARTURE_Z]), 0.0) * minimum(allowed, 1e290)
    row[DEPARTURE_SIZE] = size * row[PER_SHAPE]
    by_routine = tuning.routine_margin * routine_of(context, DEPARTURE, up) * row[SHAPE]
    spreads = tuning.departure_bar * row[YOUTH] * _widening(context, up, tuning.baseline_tail)
    return _over(size, maximum(spreads * allowed, by_routine))


@inline
def _shift(tuning: Tuning, context: Context, up: Mask) -> Vec:
    """The larger running mean over its bar. It leaves the next means in the row."""
    memory = context.memory
    row = context.row
    side = row[SIDE]
    clipped = within(row[DEPARTURE_Z], tuning.shift_clip) + 1e-30
    row[NEXT_FAST_MEAN] = fma(clipped - memory[FAST_MEAN], 1.0 / FAST_ROWS, memory[FAST_MEAN])
    row[NEXT_SLOW_MEAN] = fma(clipped - memory[SLOW_MEAN], 1.0 / SLOW_ROWS, memory[SLOW_MEAN])
    fast_spread = maximum(memory[FAST_SPREAD], _FAST_NOISE)
    slow_spread = maximum(memory[SLOW_SPREAD], _SLOW_NOISE)
    larger = maximum(
        side * row[NEXT_FAST_MEAN] * slow_spread, side * row[NEXT_SLOW_MEAN] * fast_spread
    )
    size = _over(larger, fast_spread * slow_spread)
    # A row that is itself ordinary, or far milder than those before it, is not flagged for them.
    gate = row[PLAIN_Z] / maximum(MILD_SPREADS, MILD_SHARE * minimum(side * memory[FAST_MEAN], 6.0))
    row[SHIFT_SIZE] = minimum(size, gate * tuning.shift_bar)
    bar = maximum(
        tuning.shift_bar * row[YOUTH], tuning.shift_margin * routine_of(context, SHIFT, up)
    )
    ratio: Vec = minimum(size / bar, gate)
    return ratio


@inline
def _extreme(tuning: Tuning, context: Context, up: Mask, value: Vec) -> Vec:
    """The distance beyond the range, over its bar."""
    memory = context.memory
    row = context.row
    above = value - maximum(memory[HIGHEST], row[BASELINE])
    beyond = where(up, above, minimum(memory[LOWEST], row[BASELINE]) - value)
    if not anywhere(beyond > 0.0):
        none: Vec = splat(0.0)
        return none
    extent = (memory[HIGHEST] - memory[LOWEST]) * fma(YOUNG_RANGE_ROWS, row[FRESH], 1.0)
    bar = maximum(tuning.extreme_bar * row[SPREAD] * row[YOUTH], tuning.extreme_share * extent)
    bar *= _widening(context, up, tuning.baseline_tail)
    # A series whose range is only a few spreads wide keeps to bounds, and less is unheard-of.
    bar = minimum(bar, tuning.bounded_share * extent * minimum(extent / row[SPREAD], 1e3))
    doubt = maximum(row[SLOT_SPREAD] - row[SPREAD], row[ESTIMATE_SPREAD] * (1.0 - row[CERTAINTY]))
    least = maximum(tuning.extreme_bar * maximum(row[LEAST], doubt), UNKNOWN_FALL * row[UNKNOWN])
    return _over(beyond, maximum(bar, least))


@inline
def evidence_of(tuning: Tuning, context: Context, value: Vec) -> Vec:
    """The largest term. It leaves the parts in the row, and changes no memory."""
    memory = context.memory
    row = context.row
    up = value >= row[EXPECTED]
    row[SIDE] = side = where(up, 1.0, -1.0)
    departure = value - row[BASELINE]
    row[PLAIN_Z] = minimum(maximum(side * departure, 0.0) * row[PER_ALLOWED], HIGHEST_SCORE)
    residual = where(row[SPIKE_MUTED] > 0.0, 0.0, maximum(side * (value - row[ESTIMATE]), 0.0))
    row[SPIKE_SIZE] = residual * row[PER_SHAPE] * row[CERTAINTY]
    row[SPIKE_BAR] = _spike_bar(tuning, context, up)
    row[SPIKE_SCORE] = spike = FLAG_SCORE * _over(residual, row[SPIKE_BAR])

    # In its first day a series may just be starting its daily swing: only a sudden change counts.
    unproven = (memory[LEARNED_ROWS] < memory[DAY_ROWS]) & (memory[LAST_EVIDENCE] <= FLAG_SCORE)
    most = where(memory[COUNT] < LEARNING_ROWS, 0.0, where(unproven, spike, HIGHEST_SCORE))
    lasting = _departure(tuning, context, up, departure)
    lasting = maximum(lasting, _shift(tuning, context, up))
    row[LASTING_SCORE] = minimum(FLAG_SCORE * lasting, most)
    extreme = minimum(FLAG_SCORE * _extreme(tuning, context, up, value), most)
    evidence: Vec = maximum(maximum(spike, row[LASTING_SCORE]), extreme)
    return evidence


@inline
def learn_terms(context: Context, value: Vec, known: Mask, learning: Mask) -> None:
    """Take the value that was last scored into the running means, the tails and the range."""
    memory = context.memory
    row = context.row
    # An incident that has plainly ended leaves no evidence behind.
    is_recent = memory[CALM_ROWS] <= INCIDENT_GAP
    near = maximum(ENDED_SHARE * abs(memory[FAST_MEAN]), 1.0) * row[ALLOWED]
    has_ended = is_recent & (abs(value - row[BASELINE]) < near)
    keep(memory, FAST_MEAN, known, where(has_ended, 0.0, row[NEXT_FAST_MEAN]))
    keep(memory, SLOW_MEAN, known, where(has_ended, 0.0, row[NEXT_SLOW_MEAN]))
    is_calm = learning & (memory[CALM_ROWS] > SLOW_ROWS)
    rate = where(is_calm, maximum(row[FRESH], 1.0 / MEAN_SPREAD_ROWS), 0.0)
    most = SPREAD_CLIP * maximum(memory[FAST_SPREAD], _FAST_NOISE)
    follow(memory, FAST_SPREAD, minimum(abs(memory[FAST_MEAN]) * TO_SIGMA, most), rate)
    most = SPREAD_CLIP * maximum(memory[SLOW_SPREAD], _SLOW_NOISE)
    follow(memory, SLOW_SPREAD, minimum(abs(memory[SLOW_MEAN]) * TO_SIGMA, most), rate)

    # A heavy tail shows just beyond Gaussian noise, where lone spikes hardly ever fall.
    residual = abs(value - row[ESTIMATE])
    moderate = splat(0.0)
    if anywhere(residual > TAIL_FROM * row[ESTIMATE_SPREAD]):
        z = maximum(residual / row[ESTIMATE_SPREAD], TAIL_FROM)
        weight = minimum(z - TAIL_FROM, 1.0) * minimum((TAIL_FROM + 1.0) / z, 1.0)
        moderate = where(residual > TAIL_FROM * row[ESTIMATE_SPREAD], weight, 0.0)
    rate = maximum(minimum(row[FRESH], 1.0 / LEAST_TAIL_ROWS), 1.0 / TAIL_ROWS)
    rate = where(learning & ~is_recent, rate, 0.0)
    up = value > row[ESTIMATE]
    follow(memory, UPPER_TAIL, where(up, moderate, 0.0) + 1e-30, rate)
    follow(memory, LOWER_TAIL, where(up, 0.0, moderate) + 1e-30, rate)

    # An absurd value widens the range by only so much, and the rest of its incident by little.
    low, high = memory[LOWEST], memory[HIGHEST]
    reach = where(memory[LAST_EVIDENCE] > FLAG_SCORE, 0.1, 10.0) * maximum(high - low, row[ALLOWED])
    closer = fma(memory[LEVEL] - high, 1.0 / RANGE_ROWS, high)
    keep(memory, HIGHEST, known, maximum(closer, minimum(value, high + reach)))
    closer = fma(memory[LEVEL] - low, 1.0 / RANGE_ROWS, low)
    keep(memory, LOWEST, known, minimum(closer, maximum(value, low - reach)))
