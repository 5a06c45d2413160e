"""From a series' history to the Gram matrix of its trimmed windows (Algorithm 4, steps 1 to 3)."""

from typing import NamedTuple

from rpe_fast.kernels.hankel import hankel_gram
from rpe_fast.kernels.jit import inline, stage
from rpe_fast.kernels.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    bits_of,
    floor,
    from_bits,
    largest,
    maximum,
    present,
    splat,
    where,
)
from rpe_fast.kernels.selection import INFINITY, median, order_statistic, sort
from rpe_fast.kernels.settings import Settings
from rpe_fast.kernels.workspace import Trainer

_EXPONENT = 0x7FF << 52


class Sample(NamedTuple):
    """The training values of each lane."""

    length: int  # of the longest; the others start later
    first: Vec
    known: Vec  # how many values are not missing
    level: Vec
    magnitude: Vec
    unit: Vec  # the power of two that `Trainer.series` was divided by


@inline
def round_up(number: Vec) -> Vec:
    """The ceiling of a share of a count, deaf to the rounding error of their product."""
    ceiling: Vec = -floor(1e-9 - number)
    return ceiling


@inline
def _trim_edge(ordered: Vectors, count: Vec, level: Vec, trimmed: Vec) -> tuple[Vec, Vec, Vec]:
    """Walk in from both ends of the sorted values, taking the one farther from the level.

    Returns the distance of the last one taken, how many were taken at just that distance, and the
    distance of the farthest one left.
    """
    low, high, edge, ties, left = splat(0.0), count - 1.0, splat(INFINITY), splat(0.0), splat(0.0)
    for taken in range(largest(trimmed) + 1):
        below = abs(order_statistic(ordered, low) - level)
        above = abs(order_statistic(ordered, high) - level)
        farther, taking = maximum(below, above), trimmed > taken
        left = where((trimmed == taken) & (count > taken), farther, left)
        ties = where(taking, where(farther == edge, ties + 1.0, 1.0), ties)
        edge = where(taking, farther, edge)
        low = where(taking & (below > above), low + 1.0, low)
        high = where(taking & (below <= above), high - 1.0, high)
    return edge, ties, left


@stage
def trim(settings: Settings, past: Vectors, length: int, held: Vec, trainer: Trainer) -> Sample:
    """Fill `trainer.series` from `past[:length]`, of which each lane holds the last `held`.

    The values farthest from the level become the median; the earlier go first on a tie.
    """
    ordered, count = trainer.ordered, splat(0.0)
    for i in range(length):
        ordered[i] = where(present(past[i]), past[i], INFINITY)
        count += where(present(past[i]), 1.0, 0.0)
    sort(ordered, length)
    middle = median(ordered, count)
    level = where(settings.center, middle, 0.0)
    edge, ties, left = _trim_edge(ordered, count, level, round_up(count * settings.trim_share))

    magnitude = maximum(left, abs(middle - level))
    unit = from_bits(bits_of(maximum(magnitude, 1e-300)) & _EXPONENT)
    shrink = 1.0 / unit
    for i in range(length):
        value = past[i] - level
        tied = (abs(value) == edge) & (ties > 0.0)
        ties = where(tied, ties - 1.0, ties)
        value = where((abs(value) > edge) | tied, middle - level, value)
        trainer.series[i] = where(present(value), value * shrink, 0.0)
    return Sample(length, maximum(length - held, 0.0), count, level, magnitude, unit)


@inline
def column_count(settings: Settings, sample: Sample) -> Vec:
    """How many windows each lane trains on."""
    return (sample.length - settings.window + 1) - sample.first


@stage
def training_gram(
    settings: Settings, past: Vectors, sample: Sample, due: Mask, trainer: Trainer
) -> None:
    """The Gram matrix of the trimmed series. Products with a missing value are left out.

    Each entry is then scaled up by the share of its products that were left out, which comes from
    the Gram matrix of the series of ones and zeros that marks the values.
    """
    window, length, gram, pairs = settings.window, sample.length, trainer.gram, trainer.pairs
    hankel_gram(trainer.series, length, sample.first, window, gram)
    if not anywhere(due & (sample.known < length - sample.first)):
        return
    marks, columns = trainer.ordered, column_count(settings, sample)
    for i in range(length):
        marks[i] = where(present(past[i]), 1.0, 0.0)
    hankel_gram(marks, length, sample.first, window, pairs)
    for i in range(window):
        for j in range(i + 1):
            gram[i, j] = gram[i, j] * where(pairs[i, j] > 0.0, columns / pairs[i, j], 0.0)
