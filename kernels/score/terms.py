"""The score of a value, given all that came before it. It rises on each side of the expected value.

Four terms each set a distance against a bar, and reach 5 at it. A bar is a number of spreads, or
what the series has routinely reached, if that is more.

- Spike: the distance from RPE's estimate.
- Departure: the distance from the baseline.
- Shift: the mean departure of the last few rows, so that mild evidence adds up.
- Extreme: the distance beyond the range of the earlier values.

The largest of them counts, but little beyond 5: they decide the flags, and not the ranking. That is
left to rarity, the distances over their root mean squares, to which the rarity of the last rows
adds. The score is the larger of the two.
"""

import math

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Mask, Vec, fma, maximum, minimum, sqrt, where
from rpe_fast.kernels.memory.context import (
    ALLOWED,
    BASELINE,
    CALM_ROWS,
    COUNT,
    DAY_ROWS,
    DEPARTURE,
    DEPARTURE_RMS,
    DEPARTURE_SIZE,
    ESTIMATE,
    ESTIMATE_DOUBT,
    ESTIMATE_SPREAD,
    EXPECTED,
    FAST_MEAN,
    FAST_SPREAD,
    HIGHEST,
    LAST_EVIDENCE,
    LASTING_RARITY,
    LASTING_SCORE,
    LEAST,
    LEVEL,
    LEVEL_RMS,
    LONG_LEVEL,
    LOWEST,
    NEXT_FAST_MEAN,
    NEXT_SLOW_MEAN,
    RARITY,
    RECENT_RARITY,
    RESIDUAL_RMS,
    SHAPE,
    SHIFT,
    SHIFT_SIZE,
    SIDE,
    SLOW_MEAN,
    SLOW_SPREAD,
    SPIKE,
    SPIKE_MUTED,
    SPIKE_SCORE,
    SPIKE_SIZE,
    SPREAD,
    STRETCH,
    TAIL_RATE,
    YOUTH,
    Context,
)
from rpe_fast.kernels.memory.running import follow, keep, within
from rpe_fast.kernels.memory.settings import HIGHEST_SCORE
from rpe_fast.kernels.score.routine import routine_of
from rpe_fast.kernels.tuning import (
    FLAG_SCORE,
    LEARNING_ROWS,
    LONG_ROWS,
    SPREAD_CLIP,
    TO_SIGMA,
    Tuning,
)

_LINEAR_TO = 100.0  # Rarity grows as a square root beyond this.


@inline
def _noise(rows: float) -> float:
    """The spread of a running mean of white noise."""
    return 1.0 / math.sqrt(2.0 * rows - 1.0)


@inline
def _over(distance: Vec, scale: Vec) -> Vec:
    """The part of a distance above zero, in units of a scale."""
    ratio: Vec = minimum(maximum(distance, 0.0) / scale, HIGHEST_SCORE)
    return ratio


@inline
def spike_bar(tuning: Tuning, context: Context, up: Mask) -> Vec:
    """The distance from the estimate that scores 5."""
    row = context.row
    tail = fma(tuning.tail_weight, context.memory[TAIL_RATE], 1.0)
    youth = 1.0 + tuning.young_rows / maximum(context.memory[COUNT], 1.0)
    bar = tuning.spike_bar * row[ESTIMATE_SPREAD] * tail * youth
    routine = tuning.spike_routine * routine_of(context, SPIKE, up) * row[SHAPE]
    slot = tuning.slot_spike * (row[ALLOWED] - 2.0 * row[SPREAD])
    highest: Vec = maximum(maximum(bar, routine), slot)
    return highest


@stage
def score_value(tuning: Tuning, context: Context, value: Vec) -> Vec:
    """The score of a value. It leaves its parts in the row, and changes no memory."""
    memory = context.memory
    row = context.row
    up = value >= row[EXPECTED]
    side = where(up, 1.0, -1.0)
    departure = value - row[BASELINE]
    residual = where(row[SPIKE_MUTED] > 0.0, 0.0, maximum(side * (value - row[ESTIMATE]), 0.0))
    spike = FLAG_SCORE * _over(residual, spike_bar(tuning, context, up))

    # On the way down the spread shrinks with the level, so a fall to zero counts for more.
    allowed = row[ALLOWED]
    shrunk = maximum(
        fma(row[STRETCH], minimum(departure, 0.0), allowed), tuning.least_stretch * allowed
    )
    z = within(departure / shrunk, HIGHEST_SCORE)
    own = maximum(side * z, 0.0)
    size = own * minimum(row[SPREAD] / row[SHAPE], 1e290)
    tail = fma(tuning.departure_tail, memory[TAIL_RATE], 1.0)
    routine = (
        tuning.departure_routine * routine_of(context, DEPARTURE, up) * row[SHAPE] / row[SPREAD]
    )
    lasting = own / maximum(tuning.departure_bar * row[YOUTH] * tail, routine)

    clipped = within(z, tuning.shift_clip) + 1e-30
    fast = fma(clipped - memory[FAST_MEAN], 1.0 / tuning.fast_rows, memory[FAST_MEAN])
    slow = fma(clipped - memory[SLOW_MEAN], 1.0 / tuning.slow_rows, memory[SLOW_MEAN])
    shift = maximum(
        _over(side * fast, maximum(memory[FAST_SPREAD], _noise(tuning.fast_rows))),
        _over(side * slow, maximum(memory[SLOW_SPREAD], _noise(tuning.slow_rows))),
    )
    routine = tuning.shift_routine * routine_of(context, SHIFT, up)
    # A row that is itself ordinary is not flagged for those before it.
    plain = _over(side * departure, allowed)
    gate = tuning.shift_gate * plain
    lasting = maximum(
        FLAG_SCORE * lasting,
        minimum(FLAG_SCORE * shift / maximum(tuning.shift_bar * row[YOUTH], routine), gate),
    )

    beyond = where(
        up,
        value - maximum(memory[HIGHEST], row[BASELINE]),
        minimum(memory[LOWEST], row[BASELINE]) - value,
    )
    extent = (memory[HIGHEST] - memory[LOWEST]) * (1.0 + 100.0 / maximum(memory[COUNT], 1.0))
    margin = minimum(tuning.extreme_bar * row[SPREAD] * row[YOUTH], tuning.extreme_most * extent)
    margin = maximum(
        maximum(margin, tuning.extreme_margin * extent),
        tuning.extreme_bar * maximum(row[LEAST], allowed - row[SPREAD]),
    )
    extreme = FLAG_SCORE * _over(beyond, margin)

    # In its first day a series may just be starting its daily swing: only a sudden change counts.
    unproven = (memory[COUNT] < memory[DAY_ROWS]) & (memory[LAST_EVIDENCE] <= FLAG_SCORE)
    most = where(memory[COUNT] < LEARNING_ROWS, 0.0, where(unproven, spike, HIGHEST_SCORE))
    lasting = minimum(lasting, most)
    evidence = maximum(maximum(spike, lasting), minimum(extreme, most))
    excess = evidence - FLAG_SCORE
    room = tuning.ceiling - FLAG_SCORE
    evidence = where(
        excess > 0.0,
        FLAG_SCORE + room * excess / (room + excess),
        maximum(tuning.steepness * evidence, FLAG_SCORE + 3.0 * excess),
    )

    least = row[LEAST]
    rarity = tuning.departure_weight * _over(
        side * departure, maximum(memory[DEPARTURE_RMS], least)
    )
    rarity += tuning.level_weight * _over(
        side * (value - memory[LONG_LEVEL]), maximum(memory[LEVEL_RMS], least)
    )
    rarity += tuning.residual_weight * _over(
        residual, maximum(memory[RESIDUAL_RMS] * row[SHAPE] * row[ESTIMATE_DOUBT], least)
    )
    rarity = where(memory[COUNT] < LEARNING_ROWS, 0.0, rarity * (row[SPREAD] / allowed))
    history = (
        tuning.recent_weight * memory[RECENT_RARITY]
        + tuning.lasting_weight * memory[LASTING_RARITY]
    )
    total = rarity / (1.0 + tuning.young_rows / maximum(memory[COUNT], 1.0))
    total += minimum(history, fma(tuning.history_slope, plain, tuning.history_floor))
    total = minimum(total, sqrt(_LINEAR_TO * total))

    row[SIDE] = side
    row[SPIKE_SIZE] = residual / (row[SHAPE] * row[ESTIMATE_DOUBT])
    row[DEPARTURE_SIZE] = size
    row[SHIFT_SIZE] = minimum(shift, gate)
    row[NEXT_FAST_MEAN] = fast
    row[NEXT_SLOW_MEAN] = slow
    row[SPIKE_SCORE] = spike
    row[LASTING_SCORE] = lasting
    row[RARITY] = rarity
    score: Vec = maximum(evidence, total)
    return score


@inline
def _learn_rms(context: Context, entry: int, distance: Vec, clip: Vec, rate: Vec) -> None:
    """Only ratios are squared, so nothing overflows."""
    rms = context.memory[entry]
    scale = maximum(rms, context.row[LEAST])
    inverse = 1.0 / scale
    old = rms * inverse
    new = minimum(abs(distance) * inverse, clip)
    keep(
        context.memory,
        entry,
        rate > 0.0,
        minimum(scale * sqrt(fma(new * new - old * old, rate, old * old)), 1e300),
    )


@inline
def learn_terms(
    tuning: Tuning, context: Context, value: Vec, known: Mask, learning: Mask, fresh: Vec
) -> None:
    """Take the value that was last scored into the running means, spreads and range."""
    memory = context.memory
    row = context.row
    keep(memory, FAST_MEAN, known, row[NEXT_FAST_MEAN])
    keep(memory, SLOW_MEAN, known, row[NEXT_SLOW_MEAN])
    rate = where(
        learning & (memory[CALM_ROWS] > tuning.slow_rows),
        maximum(fresh, 1.0 / tuning.shift_rows),
        0.0,
    )
    most = SPREAD_CLIP * maximum(memory[FAST_SPREAD], _noise(tuning.fast_rows))
    follow(memory, FAST_SPREAD, minimum(abs(memory[FAST_MEAN]) * TO_SIGMA, most), rate)
    most = SPREAD_CLIP * maximum(memory[SLOW_SPREAD], _noise(tuning.slow_rows))
    follow(memory, SLOW_SPREAD, minimum(abs(memory[SLOW_MEAN]) * TO_SIGMA, most), rate)

    # A heavy tail shows just beyond Gaussian noise, where lone spikes hardly ever fall.
    z = row[SPIKE_SIZE] * row[SHAPE] * row[ESTIMATE_DOUBT] / row[ESTIMATE_SPREAD]
    moderate = minimum(maximum(z - tuning.tail_from, 0.0), 1.0) * minimum(
        (tuning.tail_from + 1.0) / z, 1.0
    )
    follow(
        memory,
        TAIL_RATE,
        moderate + 1e-30,
        where(known, 1.0 / minimum(memory[COUNT] + 100.0, tuning.tail_rows), 0.0),
    )

    goes_on = memory[LAST_EVIDENCE] > FLAG_SCORE
    counted = (
        minimum(row[RARITY], where(goes_on, tuning.later_history, tuning.history_clip)) + 1e-30
    )
    follow(memory, RECENT_RARITY, counted, where(known, 1.0 / tuning.recent_rows, 0.0))
    follow(memory, LASTING_RARITY, counted, where(known, 1.0 / tuning.lasting_rows, 0.0))
    # The first row of an incident counts in full, and the rest for little.
    clip = where(
        goes_on, tuning.later_clip, where(memory[COUNT] < LEARNING_ROWS, 10.0, tuning.rarity_clip)
    )
    rate = where(known & (row[SPIKE_MUTED] == 0.0), maximum(fresh, 1.0 / tuning.residual_rows), 0.0)
    _learn_rms(context, RESIDUAL_RMS, row[SPIKE_SIZE], clip, rate)
    rate = where(known, maximum(fresh, 1.0 / LONG_ROWS), 0.0)
    _learn_rms(context, DEPARTURE_RMS, value - row[BASELINE], clip, rate)
    _learn_rms(context, LEVEL_RMS, value - memory[LONG_LEVEL], clip, rate)

    high = memory[HIGHEST]
    low = memory[LOWEST]
    reach = where(goes_on, tuning.later_reach, 10.0) * maximum(high - low, row[ALLOWED])
    fade = 1.0 / tuning.extreme_rows
    keep(
        memory,
        HIGHEST,
        known,
        maximum(fma(memory[LEVEL] - high, fade, high), minimum(value, high + reach)),
    )
    keep(
        memory,
        LOWEST,
        known,
        minimum(fma(memory[LEVEL] - low, fade, low), maximum(value, low - reach)),
    )
