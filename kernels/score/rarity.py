"""Rarity, and the score that it makes together with the evidence.

The evidence decides most flags, but its bars are set for flagging and rank poorly. Rarity is the
distances from the estimate, the baseline and the long level, each over its root mean square, which
remembers the series' earlier anomalies. Unrest, the recent and the lasting mean of the first two,
adds to it.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Mask, Vec, anywhere, fma, maximum, minimum, sqrt, where
from rpe_fast.kernels.memory.context import (
    BASELINE,
    COUNT,
    DEPARTURE_RMS,
    FRESH,
    LAST_EVIDENCE,
    LASTING_UNREST,
    LEAST,
    LEVEL_RMS,
    LONG_LEVEL,
    LOWER_TAIL,
    PER_ALLOWED,
    PLAIN_Z,
    RECENT_UNREST,
    RESIDUAL_RATIO,
    RESIDUAL_RMS,
    SIDE,
    SPIKE_MUTED,
    SPIKE_SIZE,
    SPREAD,
    UNREST,
    UPPER_TAIL,
    Context,
)
from rpe_fast.kernels.memory.running import follow, keep, within
from rpe_fast.kernels.memory.settings import HIGHEST_SCORE
from rpe_fast.kernels.score.terms import evidence_of
from rpe_fast.kernels.tuning import (
    EVIDENCE_ROOM,
    FLAG_SCORE,
    LASTING_ROWS,
    LEARNING_ROWS,
    LINEAR_TO,
    LONG_ROWS,
    MOST_SURPRISE,
    ODD_FROM,
    RECENT_ROWS,
    RESIDUAL_ROWS,
    Tuning,
)

_SMALL = 1e-4  # Up to this change of a mean square, its root changes by half as much.


@inline
def _ratio(context: Context, entry: int, distance: Vec) -> Vec:
    """A distance over a root mean square. The row keeps that for `learn_rarity`."""
    ratio: Vec = within(
        distance / maximum(context.memory[entry], context.row[LEAST]), HIGHEST_SCORE
    )
    context.row[entry - RESIDUAL_RMS + RESIDUAL_RATIO] = ratio
    return ratio


@stage
def score_value(tuning: Tuning, context: Context, value: Vec) -> Vec:
    """The score of a value, which rises on each side of the expected one. It changes no memory."""
    memory = context.memory
    row = context.row
    evidence = evidence_of(tuning, context, value)
    side = row[SIDE]
    rarity = tuning.residual_weight * _ratio(context, RESIDUAL_RMS, row[SPIKE_SIZE])
    departure = _ratio(context, DEPARTURE_RMS, value - row[BASELINE])
    rarity += tuning.departure_weight * maximum(side * departure, 0.0)
    distance = _ratio(context, LEVEL_RMS, value - memory[LONG_LEVEL])
    rarity += tuning.level_weight * maximum(side * distance, 0.0)
    trust = where(memory[COUNT] < LEARNING_ROWS, 0.0, row[SPREAD] * row[PER_ALLOWED])
    rarity *= trust
    unrest = tuning.residual_unrest * row[RESIDUAL_RATIO] + maximum(side * departure, 0.0)
    row[UNREST] = minimum(unrest * trust, tuning.most_unrest)

    # The last rows raise an ordinary one in the ranking, but never to a flag, and
    # hardly at all in a series whose residuals are plain noise.
    score = rarity / fma(tuning.young_rows, row[FRESH], 1.0)
    unrest = (
        tuning.recent_weight * memory[RECENT_UNREST]
        + tuning.lasting_weight * memory[LASTING_UNREST]
    )
    heaviness = fma(
        tuning.unrest_tail, memory[UPPER_TAIL] + memory[LOWER_TAIL], tuning.least_unrest
    )
    raised = fma(unrest, minimum(heaviness, 1.0), score)
    oddness = maximum(minimum(evidence, row[PLAIN_Z]) - ODD_FROM, 0.0)
    most = fma(tuning.raise_slope, oddness, FLAG_SCORE)
    score = maximum(score, minimum(raised, most * fma(0.1, raised / (raised + most), 0.9)))

    # The evidence counts in full only near 5, where it decides.
    excess = evidence - FLAG_SCORE
    counted = maximum(tuning.mild_weight * evidence, fma(3.0, excess, FLAG_SCORE))
    if anywhere((excess > 0.0) | (score > LINEAR_TO)):
        bent = fma(EVIDENCE_ROOM, excess / (excess + tuning.half_room), FLAG_SCORE)
        counted = where(excess > 0.0, bent, counted)
        score = where(score > LINEAR_TO, sqrt(LINEAR_TO * score), score)
    larger: Vec = maximum(counted, score)
    return larger


@inline
def _learn_rms(context: Context, entry: int, clip: Vec, rate: Vec) -> None:
    """Only ratios are squared, so nothing overflows. Under the least spread, it stays that."""
    rms = maximum(context.memory[entry], context.row[LEAST])
    ratio = minimum(abs(context.row[entry - RESIDUAL_RMS + RESIDUAL_RATIO]), clip)
    change = rate * fma(ratio, ratio, -1.0)
    factor = fma(0.5, change, 1.0)
    if anywhere(abs(change) > _SMALL):
        factor = where(abs(change) > _SMALL, sqrt(1.0 + change), factor)
    keep(context.memory, entry, rate > 0.0, minimum(rms * factor, 1e300))


@inline
def learn_rarity(tuning: Tuning, context: Context, known: Mask) -> None:
    """Take the value that was last scored into the running means."""
    memory = context.memory
    row = context.row
    in_incident = memory[LAST_EVIDENCE] > FLAG_SCORE
    counted = fma(row[UNREST], where(in_incident, tuning.incident_weight, 1.0), 1e-30)
    follow(memory, RECENT_UNREST, counted, where(known, 1.0 / RECENT_ROWS, 0.0))
    follow(memory, LASTING_UNREST, counted, where(known, 1.0 / LASTING_ROWS, 0.0))
    # The first row of an incident counts for more than the rest.
    is_later = in_incident | (memory[COUNT] < LEARNING_ROWS)
    clip = where(is_later, tuning.later_clip, MOST_SURPRISE)
    rate = maximum(row[FRESH], 1.0 / RESIDUAL_ROWS)
    _learn_rms(context, RESIDUAL_RMS, clip, where(known & (row[SPIKE_MUTED] == 0.0), rate, 0.0))
    rate = where(known, maximum(row[FRESH], 1.0 / LONG_ROWS), 0.0)
    _learn_rms(context, DEPARTURE_RMS, clip, rate)
    _learn_rms(context, LEVEL_RMS, clip, rate)
