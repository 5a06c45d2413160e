"""The score with `context`: a residual judged beside what its series usually does.

It is a smooth maximum of three things.

Sharpness, the residual against the robust spread, finds a weak anomaly beside a strong one. It has
a ceiling, so that it decides flags but not the top of the ranking.

Rarity is the residual against its root mean square, which remembers the series' earlier spikes.

Circumstance is a new extreme, and how far the last rows lay from the running levels. It stays under
the default threshold unless the row itself is odd, so that an anomaly or a step does not flag the
rows after it, and it counts for little where the residuals are plain noise.
"""

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import Mask, Vec, Vectors, fma, maximum, minimum, sqrt, where
from rpe_fast.kernels.memory.settings import HIGHEST_SCORE, Weights
from rpe_fast.kernels.memory.workspace import (
    HIGHEST,
    JUDGED,
    LAST_VALUE,
    LASTING_EVIDENCE,
    LEVEL,
    LONG_LEVEL,
    LONG_RMS,
    LOWEST,
    MAGNITUDE,
    QUANTUM,
    RECENT_EVIDENCE,
    RESIDUAL_RMS,
    SHORT_LEVEL,
    SHORT_RMS,
    SHOULDER_RATE,
    UNREST,
)
from rpe_fast.kernels.score.levels import place
from rpe_fast.kernels.score.running import Learner, average, keep, standardise, under, within
from rpe_fast.kernels.score.scale import rounding_of
from rpe_fast.kernels.score.sharpness import ROUTINE_SHOULDER, resolution, sharpness

_RECENT_ROWS, _UNREST_ROWS, _LASTING_ROWS, _RESIDUAL_ROWS = 5, 20, 450, 700
_SEED_WEIGHT = 10.0  # rows that the first fit counts as
_OUT_OF_DATE = 1e6  # times the training values' magnitude
_ADRIFT = 10.0  # the doubt of an estimate that has lost touch with the series
_MOST_EVIDENCE = 2.4  # from one row
_LIGHT_TAIL_CUT = 0.9

# The ceiling of circumstance lifts for a residual beyond so many robust deviations, or for a value
# far from the long level while the series has not settled.
_CEILING = 4.7
_SHARP, _SHARP_LIFT = 3.3, 2.0
_AWAY, _RESTLESS, _MOST_UNREST, _UNSETTLED_LIFT = 2.0, 1.2, 3.0, 10.0


@inline
def start_context(memory: Vectors, first: Mask, fitted: Mask, noise: Vec) -> None:
    """After a fit: start from it, or rein in what absurd values long past have left behind."""
    level, magnitude = memory[LEVEL], memory[MAGNITUDE]
    reach = _OUT_OF_DATE * maximum(magnitude, memory[QUANTUM])
    anchored = fitted & (reach > 0.0)
    for entry in (SHORT_LEVEL, LONG_LEVEL, HIGHEST, LOWEST):
        distance = memory[entry] - level
        astray = anchored & (abs(distance) > reach)
        reined = where(astray, level + within(distance, reach), memory[entry])
        memory[entry] = where(first, level, reined)
    for entry in (SHORT_RMS, LONG_RMS, RESIDUAL_RMS):
        reined = where(anchored, minimum(memory[entry], reach), memory[entry])
        memory[entry] = where(first, noise if entry == RESIDUAL_RMS else 0.5 * magnitude, reined)
    memory[SHOULDER_RATE] = where(first, ROUTINE_SHOULDER, memory[SHOULDER_RATE])
    memory[LAST_VALUE] = where(first, level, memory[LAST_VALUE])
    memory[JUDGED] = where(first, _SEED_WEIGHT, memory[JUDGED])


@inline
def _circumstance(
    weights: Weights, learner: Learner, value: Vec, least: Vec, sigmas: Vec
) -> tuple[Vec, Vec]:
    """The evidence beside the residual's own, and its ceiling."""
    memory = learner.memory
    short, long, novelty = place(learner, value, least)
    novelty *= weights.novelty
    total = novelty + weights.recent * memory[RECENT_EVIDENCE]
    total += weights.lasting * memory[LASTING_EVIDENCE]
    unsettled = maximum(long - _AWAY, 0.0) * maximum(memory[UNREST] - _RESTLESS, 0.0)
    ceiling = _CEILING + _SHARP_LIFT * maximum(sigmas - _SHARP, 0.0) + _UNSETTLED_LIFT * unsettled

    evidence = maximum(weights.short_level * short, weights.long_level * long)
    evidence = minimum(evidence, _MOST_EVIDENCE)
    average(learner, RECENT_EVIDENCE, evidence + novelty, 1.0 / _RECENT_ROWS)
    average(learner, LASTING_EVIDENCE, evidence, 1.0 / _LASTING_ROWS)
    average(learner, UNREST, minimum(short, _MOST_UNREST), 1.0 / _UNREST_ROWS)
    return total, ceiling


@inline
def weigh(
    weights: Weights,
    memory: Vectors,
    value: Vec,
    error: Vec,
    deviation: Vec,
    doubt: Vec,
    learning: Mask,
) -> tuple[Vec, Vec]:
    """The score of a value whose residual has the size `error`, beside a robust `deviation`.

    Also returns a plain scale, by which to judge a second value at the same time.
    """
    learner = Learner(memory, learning, 1.0 / maximum(memory[JUDGED], 1.0))
    keep(learner, JUDGED, memory[JUDGED] + 1.0)
    keep(learner, SHORT_LEVEL, where(doubt > _ADRIFT, value, memory[SHORT_LEVEL]))
    least = maximum(resolution(learner, value, error), rounding_of(value))
    deviation = maximum(deviation, least)
    sigmas = minimum(error / deviation, HIGHEST_SCORE)

    sharp, lightness = sharpness(learner, sigmas)
    rare, scale = standardise(learner, RESIDUAL_RMS, error, least, _RESIDUAL_ROWS)
    circumstance, ceiling = _circumstance(weights, learner, value, least, sigmas)
    circumstance = under(circumstance * (1.0 - _LIGHT_TAIL_CUT * lightness), ceiling)

    rare, sharp = weights.rarity * rare, weights.sharpness * sharp
    rare, sharp = fma(rare, rare, circumstance * circumstance), sharp * sharp
    return sqrt(sqrt(fma(rare, rare, sharp * sharp))), maximum(deviation / lightness, scale)
