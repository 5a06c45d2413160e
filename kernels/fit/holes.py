"""A Gram matrix that missing values do not distort.

Averaging each entry over the pairs that are there gives a matrix that no set of windows has. Its
error follows the signal, not the noise, and buries the small eigenvalues. So short holes are
bridged by a line, and windows with a longer one are left out whole.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    fma,
    present,
    splat,
    view,
    where,
)
from rpe_fast.kernels.memory.trainer import Trainer

_ADDED_VARIANCE = (
    0.1  # of a series scaled near 1: the noise variance added where too few windows are whole
)


@inline
def longest_hole(window: int) -> int:
    """The most missing steps in a row that are worth filling."""
    return window // 4


@inline
def _bridge(past: Vectors, length: int, longest: int, series: Vectors, unfilled: Vectors) -> None:
    """Fill the short holes of `series`, and set `unfilled` where a value is still missing."""
    behind = splat(longest)
    before = splat(0.0)
    for i in range(length):  # for now a hole holds the value before it, and its distance from that
        behind = where(present(past[i]), 0.0, behind + 1.0)
        before = where(present(past[i]), series[i], before)
        series[i] = before
        unfilled[i] = behind
    ahead = splat(longest)
    after = splat(0.0)
    for i in range(length - 1, -1, -1):
        ahead = where(present(past[i]), 0.0, ahead + 1.0)
        after = where(present(past[i]), series[i], after)
        width = unfilled[i] + ahead
        line = fma(after - series[i], unfilled[i] / width, series[i])
        series[i] = where(present(past[i]), series[i], where(width <= longest + 1, line, 0.0))
        unfilled[i] = where(width <= longest + 1, 0.0, 1.0)


@stage
def mend_gram(
    window: int, past: Vectors, length: int, columns: Vec, holed: Mask, trainer: Trainer
) -> None:
    """Replace the pairwise `trainer.gram` of the `holed` lanes, scaled to so many `columns`."""
    series = trainer.series
    unfilled = trainer.ordered
    gram = trainer.gram
    sums = trainer.pairs
    _bridge(past, length, longest_hole(window), series, unfilled)
    for i in range(window):
        for j in range(i + 1):
            sums[i, j] = splat(0.0)
    run = splat(0.0)
    whole = splat(0.0)
    for end in range(length):
        run = where(unfilled[end] > 0.0, 0.0, run + 1.0)
        usable = holed & (run >= window)
        x = view(series, end - window + 1)
        if not anywhere(usable):
            continue
        whole += where(usable, 1.0, 0.0)
        for i in range(window):
            row = view(sums, i)
            factor = where(usable, x[i], 0.0)
            for j in range(i + 1):
                row[j] = fma(factor, x[j], row[j])
    enough = holed & (whole >= window)
    scale = columns / whole
    for i in range(window):
        gram[i, i] = where(holed, fma(_ADDED_VARIANCE, columns, gram[i, i]), gram[i, i])
        for j in range(i + 1):
            gram[i, j] = where(enough, sums[i, j] * scale, gram[i, j])
