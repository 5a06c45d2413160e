"""The element-wise and column-wise estimators. Each rebuilds the Gram matrix from cleaner windows.

They look at whole windows only. A lane with too few of those keeps the simple estimate.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    fma,
    maximum,
    minimum,
    present,
    splat,
    view,
    where,
)
from rpe_fast.kernels.fit.training import Sample, round_up
from rpe_fast.kernels.linalg.quantiles import INFINITY, cut_at
from rpe_fast.kernels.linalg.solve import eliminate
from rpe_fast.kernels.memory.extras import Extras
from rpe_fast.kernels.memory.settings import ELEMENTWISE, Settings
from rpe_fast.kernels.memory.trainer import Trainer

# Outliers are clipped to this many times the trimmed series' magnitude: for the elements just to
# keep squares finite, for the leverage so that one outlier does not drown the other directions.
_ELEMENT_CLIP = 1e30
_LEVERAGE_CLIP = 1e3


@inline
def _whole(x: Vectors, window: int) -> Mask:
    total = splat(0.0)
    for i in range(window):
        total += x[i]
    whole: Mask = present(total)
    return whole


@inline
def _clear(gram: Vectors, window: int) -> None:
    for i in range(window):
        for j in range(i + 1):
            gram[i, j] = splat(0.0)


@stage
def _add_window(gram: Vectors, window: int, x: Vectors, lanes: Mask) -> None:
    for i in range(window):
        for j in range(i + 1):
            gram[i, j] = where(lanes, fma(x[i], x[j], gram[i, j]), gram[i, j])


@stage
def _project(settings: Settings, basis: Vectors, x: Vectors, fitted: Vectors) -> None:
    for i in range(settings.window):
        fitted[i] = splat(0.0)
    for k in range(settings.max_rank):
        coefficient = splat(0.0)
        for i in range(settings.window):
            coefficient = fma(basis[i, k], x[i], coefficient)
        for i in range(settings.window):
            fitted[i] = fma(basis[i, k], coefficient, fitted[i])


@stage
def _largest_from(errors: Vectors, length: int, count: Vec) -> Vec:
    """The least of the `count` largest errors; infinite where `count` is 0."""
    cut = cut_at(errors, length, splat(length), length - count)
    least: Vec = where(count > 0.0, cut.lower, INFINITY)
    return least


@stage
def _elementwise(
    settings: Settings, columns: int, usable: Vec, trainer: Trainer, extras: Extras
) -> Vec:
    """Algorithm 3, step 4: the entries that the first basis fits worst take its estimate."""
    window = settings.window
    gram = trainer.pairs
    fitted = view(trainer.form.scratch, 0)
    cleaned = view(trainer.form.scratch, 1)
    for column in range(columns):
        x = view(extras.raw, column)
        _project(settings, trainer.vectors, x, fitted)
        whole = _whole(x, window)
        for i in range(window):
            extras.errors[column * window + i] = where(whole, abs(x[i] - fitted[i]), -1.0)
    replaced = round_up(usable * window * settings.trim_share)
    edge = _largest_from(extras.errors, columns * window, replaced)

    _clear(gram, window)
    for column in range(columns):
        x = view(extras.raw, column)
        _project(settings, trainer.vectors, x, fitted)
        _project(settings, trainer.vectors, view(trainer.series, column), cleaned)
        for i in range(window):
            cleaned[i] = where(abs(x[i] - fitted[i]) >= edge, cleaned[i], x[i])
        _add_window(gram, window, cleaned, _whole(x, window))
    return usable


@stage
def _columnwise(
    settings: Settings, columns: int, usable: Vec, count: Vec, trainer: Trainer, extras: Extras
) -> Vec:
    """Leave out the windows of highest leverage xᵀ(XXᵀ)⁻¹x.

    An outlier spoils a window's worth of columns, so that many go for each point that the simple
    estimator would trim, up to half of them all.
    """
    window = settings.window
    gram = trainer.pairs
    leverage = trainer.ordered
    solved = trainer.form.scratch
    _clear(gram, window)
    for column in range(columns):
        x = view(extras.raw, column)
        _add_window(gram, window, x, _whole(x, window))
    ridge = splat(1e-200)
    for i in range(window):
        ridge = fma(gram[i, i], 1e-13, ridge)
    for i in range(window):
        gram[i, i] = gram[i, i] + ridge
    eliminate(gram, window, window, 0.0)
    for column in range(columns):
        total = splat(0.0)
        for i in range(window):
            rest = extras.raw[column + i]
            for k in range(i):
                rest = fma(-gram[i, k], solved[k], rest)
            solved[i] = rest * gram[i, i]
            total = fma(rest, solved[i], total)
        leverage[column] = extras.errors[column] = where(present(total), total, -1.0)
    dropped = minimum(round_up(count * settings.trim_share) * window, round_up(usable * 0.5 - 0.5))
    edge = _largest_from(extras.errors, columns, dropped + 1.0)
    used = splat(0.0)

    _clear(gram, window)
    for column in range(columns):
        kept = (leverage[column] >= 0.0) & (leverage[column] <= edge)
        _add_window(gram, window, view(extras.raw, column), kept)
        used += where(kept, 1.0, 0.0)
    result: Vec = used
    return result


@stage
def cleaner_gram(
    settings: Settings, past: Vectors, sample: Sample, trainer: Trainer, extras: Extras
) -> Vec:
    """Put the cleaner Gram matrix in `trainer.pairs`; return how many windows it sums, or 0.

    The element-wise estimator needs the simple estimate in `trainer.vectors`.
    """
    window = settings.window
    elementwise = settings.estimator == ELEMENTWISE
    clip = _ELEMENT_CLIP if elementwise else _LEVERAGE_CLIP
    for i in range(sample.length):
        extras.raw[i] = minimum(clip, maximum(-clip, (past[i] - sample.level) / sample.unit))
    columns = sample.length - window + 1
    usable = splat(0.0)
    for column in range(columns):
        usable += where(_whole(view(extras.raw, column), window), 1.0, 0.0)
    if elementwise:
        used = _elementwise(settings, columns, usable, trainer, extras)
    else:
        used = _columnwise(settings, columns, usable, sample.known, trainer, extras)
    enough: Vec = where(usable >= minimum(columns - sample.first, window), used, 0.0)
    return enough
