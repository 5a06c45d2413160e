"""Which value a row is expected to have.

That is RPE's estimate. The season plus a short running level stands in for it before the first fit,
and while RPE has lost touch with the series. During an incident both follow the values, so the
baseline says what would have been normal, as it does after a long gap.
"""

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import Mask, Vec, anywhere, fma, maximum, minimum, where
from rpe_fast.kernels.memory.context import (
    ALLOWED,
    BASELINE,
    CEILING,
    CEILING_HOLDS,
    CERTAINTY,
    ESTIMATE,
    ESTIMATE_SPREAD,
    EXPECTED,
    FLOOR,
    FLOOR_HOLDS,
    FRESH,
    GAP,
    INCIDENT_ROWS,
    LAST_EVIDENCE,
    LAST_SEASON,
    LAST_SLOPE,
    LEAST,
    LEVEL,
    LONG_WEIGHT,
    MODEL_LOSS,
    PER_SHAPE,
    REMOVES_SEASON,
    SEASON,
    SHAPE,
    SHORT_LEVEL,
    SHORT_LOSS,
    SHORT_SPREAD,
    SHORT_WEIGHT,
    SPIKE_MUTED,
    SPREAD,
    USUAL_BEND,
    Context,
)
from rpe_fast.kernels.memory.running import follow, keep, one_where, within
from rpe_fast.kernels.tuning import (
    EDGE_RATIO,
    EDGE_SPREADS,
    FALLBACK_RATIO,
    FLAG_SCORE,
    LOSS_CLIP,
    LOSS_ROWS,
    RIVAL_SHARE,
    SHARP_BASELINE_FROM,
    SHORT_LEVEL_ROWS,
    SHORT_SPREAD_ROWS,
    SPREAD_CLIP,
    TO_SIGMA,
    Tuning,
)


@inline
def season_to_remove(context: Context, known: Mask) -> Vec:
    """What RPE is not to see of the row's season.

    RPE follows a smooth season better than a profile can, with less noise. So the season is taken
    out only once it has shown an edge that no window could foresee, such as a nightly job.
    """
    memory = context.memory
    season = context.row[SEASON]
    slope = season - memory[LAST_SEASON]
    noise = maximum(memory[SHORT_SPREAD] * context.row[SHAPE], context.row[LEAST])
    bend = abs(slope - memory[LAST_SLOPE])
    is_edge = (bend > maximum(EDGE_SPREADS * noise, EDGE_RATIO * memory[USUAL_BEND])) & (
        memory[GAP] == 0.0
    )
    follow(memory, USUAL_BEND, bend + 1e-300, where(known, 1.0 / SHORT_SPREAD_ROWS, 0.0))
    starts = (
        known
        & is_edge
        & (memory[SHORT_WEIGHT] + memory[LONG_WEIGHT] > 0.5)
        & (memory[REMOVES_SEASON] == 0.0)
    )
    keep(memory, REMOVES_SEASON, starts, 1.0)
    keep(memory, MODEL_LOSS, starts, LOSS_CLIP)
    keep(memory, LAST_SEASON, known, season)
    keep(memory, LAST_SLOPE, known, slope)
    removed: Vec = season * memory[REMOVES_SEASON]
    return removed


@inline
def _short_estimate(context: Context) -> Vec:
    """The baseline plus the short level's lead, which counts in proportion to the spread."""
    lead = context.memory[SHORT_LEVEL] - context.memory[LEVEL]
    estimate: Vec = fma(lead, context.row[SHAPE], context.row[BASELINE])
    return estimate


@inline
def is_in_touch(context: Context) -> Mask:
    """The lanes where RPE has of late done about as well as the short level, or better."""
    return context.memory[MODEL_LOSS] <= FALLBACK_RATIO * context.memory[SHORT_LOSS]


@inline
def choose_expected(
    tuning: Tuning,
    context: Context,
    value: Vec,
    estimate: Vec,
    spread: Vec,
    stderr_ratio: Vec,
    fitted: Mask,
    insists: Mask,
    longest_repair: int,
) -> None:
    """Put the expected value in the row. RPE has an `estimate` where it is `fitted`.

    Where it `insists`, RPE is keeping an anomaly out of its window and knows better than the rest.
    """
    memory = context.memory
    row = context.row
    by_model = insists | (fitted & is_in_touch(context))
    stderr_ratio = where(by_model, stderr_ratio, 1.0 + memory[GAP] * (1.0 / SHORT_LEVEL_ROWS))
    spread = where(by_model, spread, memory[SHORT_SPREAD]) * row[SHAPE] * stderr_ratio
    short = _short_estimate(context)
    row[ESTIMATE] = where(by_model, estimate, short)
    # Where two equally good estimates part, a value near either is no spike.
    is_rival = ~insists & (memory[SHORT_SPREAD] * row[SHAPE] < FALLBACK_RATIO * spread)
    spread = maximum(spread, where(is_rival, RIVAL_SHARE * abs(row[ESTIMATE] - short), 0.0))
    row[CERTAINTY] = 1.0 / stderr_ratio
    row[ESTIMATE_SPREAD] = maximum(spread, row[LEAST])
    lasts = (memory[LAST_EVIDENCE] > FLAG_SCORE) & (memory[INCIDENT_ROWS] > longest_repair)
    row[SPIKE_MUTED] = one_where(lasts & ~insists)
    is_sharper = 2.0 * row[ESTIMATE_SPREAD] < row[SPREAD]
    by_baseline = (
        memory[LAST_EVIDENCE] > where(is_sharper, SHARP_BASELINE_FROM, tuning.baseline_from)
    ) & ~insists
    by_baseline |= memory[GAP] > longest_repair
    expected = where(by_baseline, row[BASELINE], row[ESTIMATE])

    # A series that has never been negative, or that keeps meeting a limit, is expected to stay so.
    lowest = where(memory[FLOOR] >= 0.0, 0.0, -1e308)
    lowest = minimum(value, where(memory[FLOOR_HOLDS] > 0.0, memory[FLOOR], lowest))
    highest = maximum(value, where(memory[CEILING_HOLDS] > 0.0, memory[CEILING], 1e308))
    row[EXPECTED] = maximum(minimum(expected, highest), lowest)


@inline
def learn_expectation(
    context: Context,
    value: Vec,
    estimate: Vec,
    fitted: Mask,
    known: Mask,
    learning: Mask,
    erratic: Mask,
) -> None:
    """Move the short level, compare it with RPE's `estimate`, and note the values' limits.

    A row in an `erratic` slot misleads RPE's window, so the short level skips it and stands in.
    """
    memory = context.memory
    row = context.row
    at_floor = known & (value <= memory[FLOOR])
    at_ceiling = known & (value >= memory[CEILING])
    if anywhere(at_floor | at_ceiling):
        keep(memory, FLOOR_HOLDS, at_floor, one_where(value == memory[FLOOR]))
        keep(memory, CEILING_HOLDS, at_ceiling, one_where(value == memory[CEILING]))
        keep(memory, FLOOR, at_floor, value)
        keep(memory, CEILING, at_ceiling, value)

    learning &= ~erratic
    error = value - _short_estimate(context)
    spread = maximum(memory[SHORT_SPREAD] * row[SHAPE], row[LEAST])
    reach = SPREAD_CLIP * maximum(spread, row[ALLOWED] - row[SPREAD])
    pull = where(
        memory[GAP] > SHORT_LEVEL_ROWS, error, within(error, reach) * (1.0 / SHORT_LEVEL_ROWS)
    )
    keep(memory, SHORT_LEVEL, learning, fma(pull, row[PER_SHAPE], memory[SHORT_LEVEL]))
    seen = minimum(abs(error), SPREAD_CLIP * spread) * TO_SIGMA * row[PER_SHAPE]
    follow(
        memory,
        SHORT_SPREAD,
        seen + 1e-300,
        where(learning, maximum(row[FRESH], 1.0 / SHORT_SPREAD_ROWS), 0.0),
    )

    per_spread = 1.0 / spread
    short_loss = minimum(abs(error) * per_spread, LOSS_CLIP) + 1e-30
    model_loss = minimum(abs(value - estimate) * per_spread, LOSS_CLIP)
    rate = where(learning & fitted, 1.0 / LOSS_ROWS, 0.0)
    follow(memory, SHORT_LOSS, short_loss, rate)
    follow(memory, MODEL_LOSS, model_loss, rate)
    keep(memory, MODEL_LOSS, known & (erratic | (row[SPIKE_MUTED] > 0.0)), LOSS_CLIP)
