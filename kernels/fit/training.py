"""From a series' history to the Gram matrix of its trimmed windows (Algorithm 4, steps 1 to 3)."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    as_count,
    as_number,
    bits_of,
    floor,
    from_bits,
    largest,
    maximum,
    minimum,
    present,
    registers,
    splat,
    where,
)
from rpe_fast.kernels.fit.holes import mend_gram
from rpe_fast.kernels.linalg.hankel import hankel_gram
from rpe_fast.kernels.linalg.quantiles import cut_at, median
from rpe_fast.kernels.linalg.selection import PICKS_AT_ONCE, pick_largest
from rpe_fast.kernels.memory.settings import Settings
from rpe_fast.kernels.memory.trainer import Trainer

REACH = 2.0  # times the training values' magnitude: with `center`, farther ones are pulled in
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
def _edge(distances: Vectors, length: int, count: Vec, trimmed: Vec) -> tuple[Vec, Vec]:
    """The largest distance that stays when the `trimmed` largest go, and how many of those tie."""
    if largest(trimmed) >= PICKS_AT_ONCE:
        cut = cut_at(distances, length, splat(length), length - trimmed - 1.0)
        return where(count > trimmed, cut.lower, 0.0), cut.through - (length - trimmed)
    top = registers()
    pick_largest(distances, length, PICKS_AT_ONCE, top)
    edge = splat(0.0)
    for place in range(PICKS_AT_ONCE):
        edge = where(trimmed == place, maximum(top[place], 0.0), edge)
    ties = trimmed
    for place in range(PICKS_AT_ONCE):
        ties -= where(top[place] > edge, 1.0, 0.0)
    return edge, ties


@stage
def trim(settings: Settings, past: Vectors, length: int, held: Vec, trainer: Trainer) -> Sample:
    """Fill `trainer.series` from `past[:length]`, of which each lane holds the last `held`.

    The values farthest from the level become the median; the earlier go first on a tie. That
    plants spikes in a clean series, so with `center` they are only pulled in, if they lie far out.
    """
    distances = trainer.ordered
    known = bits_of(splat(0.0))
    for i in range(length):
        known += as_count(present(past[i]))
    count = as_number(known)
    middle = median(past, length, count)
    level = where(settings.center, middle, 0.0)
    for i in range(length):
        distances[i] = maximum(abs(past[i] - level), -1.0)  # -1 where the value is missing
    edge, ties = _edge(distances, length, count, round_up(count * settings.trim_share))

    magnitude = maximum(edge, abs(middle - level))
    unit = from_bits(bits_of(maximum(magnitude, 1e-300)) & _EXPONENT)
    shrink = 1.0 / unit
    for i in range(length):
        ties -= where(distances[i] == edge, 1.0, 0.0)
        trimmed = (distances[i] > edge) | ((distances[i] == edge) & (ties >= 0.0))
        value = where(trimmed, middle, past[i]) - level
        if settings.center:
            value = maximum(-REACH * edge, minimum(REACH * edge, past[i] - level))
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
    the Gram matrix of the series of ones and zeros that marks the values. With `center`, that is
    only the fallback: see `holes`.
    """
    window = settings.window
    length = sample.length
    gram = trainer.gram
    pairs = trainer.pairs
    hankel_gram(trainer.series, length, sample.first, window, gram)
    holed = due & (sample.known < length - sample.first)
    if not anywhere(holed):
        return
    marks = trainer.ordered
    columns = column_count(settings, sample)
    for i in range(length):
        marks[i] = where(present(past[i]), 1.0, 0.0)
    hankel_gram(marks, length, sample.first, window, pairs)
    for i in range(window):
        for j in range(i + 1):
            gram[i, j] = gram[i, j] * where(pairs[i, j] > 0.0, columns / pairs[i, j], 0.0)
    if settings.center:
        mend_gram(window, past, length, columns, holed, trainer)
