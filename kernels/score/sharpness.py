"""A residual against the robust spread, with allowance for whole steps and for heavy tails."""

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.lanes import Vec, fma, maximum, minimum, where
from rpe_fast.kernels.memory.workspace import (
    FAR_RATE,
    LAST_VALUE,
    QUANTUM,
    REPAIR_RUN,
    SHOULDER_RATE,
    SURPRISE_RATE,
)
from rpe_fast.kernels.score.running import Learner, average, keep, rate_of, under

# The shares of rows at which each kind of residual has become routine.
ROUTINE_SHOULDER, _ROUTINE_FAR, _ROUTINE_SURPRISE = 0.013, 0.032, 0.01
_SHOULDER, _FAR = 2.5, 4.0  # robust deviations at which a residual starts to count as such
_SURPRISE_ROWS, _LEAST_FAR_ROWS, _TAIL_ROWS = 700, 300, 3000
_CEILING = 6.4


@inline
def resolution(learner: Learner, value: Vec, error: Vec) -> Vec:
    """The least scale for a series that moves in whole steps, whose spread may well be zero.

    It is one step where unforeseen steps are routine, and less the rarer they are. A flat series'
    first change has no other to go by: a step is then at most a quarter of the level, or 1 from 0.
    """
    memory = learner.memory
    last, known = memory[LAST_VALUE], memory[QUANTUM]
    change, guess = abs(value - last), where(last == 0.0, 1.0, 0.25 * abs(last))
    quantum = where(change > 0.0, minimum(change, where(known > 0.0, known, guess)), known)
    share = memory[SURPRISE_RATE] + rate_of(learner, _TAIL_ROWS)
    surprise = where((error > 0.5 * quantum) & (quantum > 0.0), 1.0, 0.0)
    average(learner, SURPRISE_RATE, surprise, rate_of(learner, _SURPRISE_ROWS))
    keep(learner, QUANTUM, quantum)
    keep(learner, LAST_VALUE, value)
    least: Vec = quantum * minimum(share * (1.0 / _ROUTINE_SURPRISE), 1.0)
    return least


@inline
def _beyond(sigmas: Vec, start: float) -> Vec:
    share: Vec = minimum(maximum(sigmas - start, 0.0), 1.0)
    return share


@inline
def sharpness(learner: Learner, sigmas: Vec) -> tuple[Vec, Vec]:
    """The sharpness of a residual of so many robust deviations, and the tail's lightness, 0 to 1.

    A heavy tail shows in its shoulder, just beyond Gaussian noise, which lone spikes hardly touch.
    The nth far residual in a run counts for 1/n, so that one incident does not make a habit.
    """
    shoulder = learner.memory[SHOULDER_RATE] * (1.0 / ROUTINE_SHOULDER)
    far, rate = learner.memory[FAR_RATE] * (1.0 / _ROUTINE_FAR), rate_of(learner, _TAIL_ROWS)
    peak = _SHOULDER + 0.5
    average(learner, SHOULDER_RATE, _beyond(sigmas, _SHOULDER) * peak / maximum(sigmas, peak), rate)
    alone = _beyond(sigmas, _FAR) / (1.0 + learner.memory[REPAIR_RUN])
    average(learner, FAR_RATE, alone, minimum(rate, 1.0 / _LEAST_FAR_ROWS))
    lightness, far = 1.0 / fma(shoulder, shoulder, 1.0), far * far
    return under(sigmas * lightness, _CEILING) / fma(far, far, 1.0), lightness
