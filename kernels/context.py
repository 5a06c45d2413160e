"""The score with `context`: a residual judged beside what its series usually does.

Two things can make a row strange, and the score is a smooth maximum of them.

Sharpness: the residual against the robust spread. It finds a weak anomaly beside a strong one, but
would flag a heavy-tailed series all day, so it fades as such residuals become routine, and it has a
ceiling, so that it does not decide the ranking.

Rarity: the residual, the distances from a short and a long level, and the reach beyond the values'
range, each against a root mean square that remembers earlier spikes; and the same evidence from the
last rows. All but the residual's part is capped under the default threshold unless the row is sharp
itself, so that an anomaly or a step does not flag the rows after it.
"""

from rpe_fast.kernels.jit import inline
from rpe_fast.kernels.lanes import Mask, Vec, Vectors, fma, maximum, minimum, splat, sqrt, where
from rpe_fast.kernels.scale import rounding_of
from rpe_fast.kernels.settings import HIGHEST_SCORE, Weights
from rpe_fast.kernels.workspace import (
    FAR_RATE,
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
    SURPRISE_RATE,
    UNREST,
)

# How many rows each running mean looks back on.
_RECENT, _SHORT, _LASTING, _RESIDUALS, _LONG, _DISTANCES = 6, 5, 400, 700, 3000, 20_000
_SEED_WEIGHT = 10.0
_CLIP = 100.0  # a distance counts for at most this many times the root mean square
_OUT_OF_DATE = 1e6  # times the training values' magnitude

_QUANTA = 1.5  # the least scale, where changes of one quantum are routine
_ROUTINE_SURPRISES = 1 / 100
_SHOULDER, _ROUTINE_SHOULDER = 2.5, 0.014
_FAR, _ROUTINE_FAR = 4.0, 0.036
_SHARPNESS_CEILING, _CONTEXT_CEILING, _CEILING_LIFT = 7.4, 4.7, 2.0
_SHARP = 3.3  # robust deviations, from which the ceiling of the context lifts
_AWAY, _RESTLESS, _SETTLING, _UNSETTLED_LIFT = 2.0, 1.2, 20, 10.0
_NOVELTY_CEILING, _EVIDENCE_CEILING, _OWN_EVIDENCE = 1.5, 2.4, 0.4


@inline
def start_context(memory: Vectors, first: Mask, fitted: Mask, noise: Vec) -> None:
    """After a fit: start from it, or rein in what absurd values long past have left behind."""
    level, magnitude = memory[LEVEL], memory[MAGNITUDE]
    reach = _OUT_OF_DATE * maximum(magnitude, memory[QUANTUM])
    anchored = fitted & (reach > 0.0)
    for entry in (SHORT_LEVEL, LONG_LEVEL, HIGHEST, LOWEST):
        reined = where(anchored, level + _within(memory[entry] - level, reach), memory[entry])
        memory[entry] = where(
            first, level, where(abs(memory[entry] - level) > reach, reined, memory[entry])
        )
    for entry in (SHORT_RMS, LONG_RMS, RESIDUAL_RMS):
        reined = where(anchored, minimum(memory[entry], reach), memory[entry])
        memory[entry] = where(first, noise if entry == RESIDUAL_RMS else 0.5 * magnitude, reined)
    memory[SHOULDER_RATE] = where(first, 1.5 * _ROUTINE_SHOULDER, memory[SHOULDER_RATE])
    memory[LAST_VALUE] = where(first, level, memory[LAST_VALUE])
    memory[JUDGED] = where(first, _SEED_WEIGHT, memory[JUDGED])


@inline
def _within(value: Vec, limit: Vec) -> Vec:
    clipped: Vec = maximum(minimum(value, limit), -limit)
    return clipped


@inline
def _ramp(value: Vec) -> Vec:
    share: Vec = minimum(maximum(value, 0.0), 1.0)
    return share


@inline
def _under(value: Vec, ceiling: Vec | float) -> Vec:
    """Near `value` while that is small, and never over the ceiling."""
    bent: Vec = value * ceiling / sqrt(value * value + ceiling * ceiling)
    return bent


@inline
def _follow(memory: Vectors, entry: int, step: Vec, rate: Vec | float, learning: Mask) -> None:
    memory[entry] = where(learning, fma(step, rate, memory[entry]), memory[entry])


@inline
def _average(memory: Vectors, entry: int, value: Vec, rate: Vec | float, learning: Mask) -> None:
    _follow(memory, entry, value - memory[entry], rate, learning)


@inline
def _standardise(
    memory: Vectors, entry: int, distance: Vec, least: Vec, rate: Vec, learning: Mask
) -> tuple[Vec, Vec]:
    """A distance over its root mean square, and that scale. Squaring ratios cannot overflow."""
    scale = maximum(memory[entry], least)
    inverse = 1.0 / scale
    ratio, old = minimum(abs(distance) * inverse, HIGHEST_SCORE), memory[entry] * inverse
    new = minimum(ratio, _CLIP)
    learned = scale * sqrt(fma(new * new - old * old, rate, old * old))
    memory[entry] = where(learning, learned, memory[entry])
    return ratio, scale


@inline
def _resolution(memory: Vectors, value: Vec, error: Vec, fresh: Vec, learning: Mask) -> Vec:
    """The least scale that a series of whole steps deserves, whose spread may well be zero.

    A flat series' first change has no other to compare with. It is measured against a quarter of
    the level, or against 1 where that is zero.
    """
    last, known = memory[LAST_VALUE], memory[QUANTUM]
    change, guess = abs(value - last), where(last == 0.0, 1.0, 0.25 * abs(last))
    quantum = where(change > 0.0, minimum(change, where(known > 0.0, known, guess)), known)
    routine = minimum(
        (memory[SURPRISE_RATE] + maximum(fresh, 1.0 / _LONG)) * (1.0 / _ROUTINE_SURPRISES), 1.0
    )
    surprise = where((error > 0.5 * quantum) & (quantum > 0.0), 1.0, 0.0)
    _average(memory, SURPRISE_RATE, surprise + 1e-12, maximum(fresh, 1.0 / _RESIDUALS), learning)
    memory[QUANTUM], memory[LAST_VALUE] = (
        where(learning, quantum, known),
        where(learning, value, last),
    )
    least: Vec = _QUANTA * quantum * routine
    return least


@inline
def _sharpness(memory: Vectors, sigmas: Vec, fresh: Vec, learning: Mask) -> tuple[Vec, Vec]:
    """The sharpness of a residual of so many robust deviations, and its discount for the tail."""
    shoulder, far = (
        memory[SHOULDER_RATE] * (1.0 / _ROUTINE_SHOULDER),
        memory[FAR_RATE] * (1.0 / _ROUTINE_FAR),
    )
    discount, rate = fma(shoulder, shoulder, 1.0), maximum(fresh, 1.0 / _LONG)
    in_shoulder = _ramp(sigmas - _SHOULDER) * (_SHOULDER / maximum(sigmas, _SHOULDER))
    _average(memory, SHOULDER_RATE, in_shoulder + 1e-12, rate, learning)
    _average(memory, FAR_RATE, _ramp(sigmas - _FAR) + 1e-12, minimum(rate, 1.0 / 300), learning)
    far = far * far
    return _under(sigmas / discount, _SHARPNESS_CEILING) / fma(far, far, 1.0), discount


@inline
def _levels(
    memory: Vectors, value: Vec, least: Vec, fresh: Vec, learning: Mask
) -> tuple[Vec, Vec, Vec]:
    """The standardised distances from the two levels, and the evidence of a new extreme."""
    short, long = value - memory[SHORT_LEVEL], value - memory[LONG_LEVEL]
    rate = maximum(fresh, 1.0 / _DISTANCES)
    from_short, short_scale = _standardise(memory, SHORT_RMS, short, least, rate, learning)
    from_long, long_scale = _standardise(memory, LONG_RMS, long, least, rate, learning)
    highest, lowest, level = memory[HIGHEST], memory[LOWEST], memory[LONG_LEVEL]
    beyond = maximum(maximum(value - highest, lowest - value), 0.0)
    novelty = _NOVELTY_CEILING * beyond / fma(long_scale, _NOVELTY_CEILING, beyond)

    reached = level + _within(long, _CLIP * long_scale)
    highest = maximum(fma(level - highest, 1.0 / _LONG, highest), reached)
    lowest = minimum(fma(level - lowest, 1.0 / _LONG, lowest), reached)
    memory[HIGHEST] = where(learning, highest, memory[HIGHEST])
    memory[LOWEST] = where(learning, lowest, memory[LOWEST])
    _follow(memory, SHORT_LEVEL, _within(short, 2.5 * short_scale), 1.0 / _SHORT, learning)
    _follow(
        memory, LONG_LEVEL, _within(long, 0.5 * long_scale), maximum(fresh, 1.0 / _LONG), learning
    )
    return from_short, from_long, novelty


@inline
def weigh(
    weights: Weights, memory: Vectors, value: Vec, error: Vec, deviation: Vec, learning: Mask
) -> tuple[Vec, Vec]:
    """The score of a value whose residual has the size `error`, beside a robust `deviation`.

    Also returns a plain scale, by which to judge a second value at the same time.
    """
    fresh = 1.0 / maximum(memory[JUDGED], 1.0)
    _follow(memory, JUDGED, splat(1.0), 1.0, learning)
    least = maximum(_resolution(memory, value, error, fresh, learning), rounding_of(value))
    deviation = maximum(deviation, least)
    sigmas = minimum(error / deviation, HIGHEST_SCORE)
    sharp, discount = _sharpness(memory, sigmas, fresh, learning)
    rate = maximum(fresh, 1.0 / _RESIDUALS)
    rare, scale = _standardise(memory, RESIDUAL_RMS, error, least, rate, learning)
    short, long, novelty = _levels(memory, value, least, fresh, learning)
    distance = maximum(weights.short_level * short, weights.long_level * long)

    context = _OWN_EVIDENCE * distance + weights.novelty * novelty
    context += weights.recent * memory[RECENT_EVIDENCE] + weights.lasting * memory[LASTING_EVIDENCE]
    ceiling = fma(maximum(sigmas - _SHARP, 0.0), _CEILING_LIFT, _CONTEXT_CEILING)
    unsettled = maximum(long - _AWAY, 0.0) * maximum(memory[UNREST] - _RESTLESS, 0.0)
    ceiling = fma(unsettled, _UNSETTLED_LIFT, ceiling)
    _average(memory, UNREST, minimum(short, 3.0) + 1e-12, 1.0 / _SETTLING, learning)
    context = sqrt(_under(context * context, ceiling * ceiling))
    evidence = minimum(distance, _EVIDENCE_CEILING) + 1e-12
    _average(memory, RECENT_EVIDENCE, evidence, 1.0 / _RECENT, learning)
    _average(memory, LASTING_EVIDENCE, evidence, 1.0 / _LASTING, learning)

    rare, sharp = weights.rarity * rare, weights.sharpness * sharp
    rare, sharp = fma(rare, rare, context * context), sharp * sharp
    return sqrt(sqrt(fma(rare, rare, sharp * sharp))), maximum(deviation * discount, scale)
