"""Fit a model in each lane that is due one (Algorithm 1, step 1)."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    largest,
    maximum,
    minimum,
    splat,
    sqrt,
    view,
    where,
)
from rpe_fast.kernels.fit.estimators import cleaner_gram
from rpe_fast.kernels.fit.subspace import top_subspace
from rpe_fast.kernels.fit.training import Sample, column_count, training_gram, trim
from rpe_fast.kernels.memory.extras import Extras
from rpe_fast.kernels.memory.settings import ELEMENTWISE, SIMPLE, Settings
from rpe_fast.kernels.memory.trainer import Trainer
from rpe_fast.kernels.memory.workspace import FITTED_ON, LEVEL, MAGNITUDE, NOISE, RANK, STEPS, Model

_MOST_RIDGE = 0.99


@inline
def estimate_gram(
    settings: Settings,
    past: Vectors,
    sample: Sample,
    due: Mask,
    trainer: Trainer,
    extras: Extras | None,
) -> Vec:
    """The chosen estimator's Gram matrix, in `trainer.gram`. Returns how many windows it sums."""
    training_gram(settings, past, sample, due, trainer)
    columns = column_count(settings, sample)
    if extras is None:
        return columns
    if settings.estimator == ELEMENTWISE:
        top_subspace(settings, due, trainer, extras)
        training_gram(settings, past, sample, due, trainer)
    if settings.estimator != SIMPLE:
        used = cleaner_gram(settings, past, sample, trainer, extras)
        for i in range(settings.window):
            for j in range(i + 1):
                trainer.gram[i, j] = where(used > 0.0, trainer.pairs[i, j], trainer.gram[i, j])
        columns = where(used > 0.0, used, columns)
    return columns


@stage
def fit(
    settings: Settings,
    now: Vectors,
    due: Mask,
    model: Model,
    trainer: Trainer,
    extras: Extras | None,
) -> Mask:
    """Fit in the history that ends just before `now[0]`. Returns the lanes that took a new model.

    A lane whose history has lost most of its values keeps the model that it has. With `shrink`,
    each direction but the constant counts only by the share of its energy that is not noise.
    """
    memory = model.memory
    window = settings.window
    held = minimum(memory[STEPS], settings.max_train)
    length = largest(where(due, held, 0.0))
    past = view(now, 0, -length)
    sample = trim(settings, past, length, maximum(held, window), trainer)
    plenty = 0.5 * (
        settings.max_train if settings.center else min(settings.warmup, settings.max_train)
    )
    least: Vec = minimum(0.8 * memory[FITTED_ON], plenty)
    due &= sample.known >= least
    columns = estimate_gram(settings, past, sample, due, trainer, extras)
    rank, left = top_subspace(settings, due, trainer, extras)

    noise = left / maximum(window - rank, 1.0)
    for k in range(settings.max_rank):
        ridge = where(rank > k, noise / maximum(trainer.eigenvalues[k], 1e-12), splat(0.0))
        model.ridge[k] = where(due, ridge, model.ridge[k])
        shrinks = settings.shrink and k >= settings.center
        weight = where(shrinks, sqrt(1.0 - minimum(ridge, _MOST_RIDGE)), 1.0)
        for i in range(window):
            model.basis[i, k] = where(due, trainer.vectors[i, k] * weight, model.basis[i, k])
    noise = sqrt(noise * trainer.form.scale[0] / columns) * sample.unit
    memory[NOISE] = where(due, noise, memory[NOISE])
    memory[RANK] = where(due, rank, memory[RANK])
    memory[LEVEL] = where(due, sample.level, memory[LEVEL])
    memory[MAGNITUDE] = where(due, sample.magnitude, memory[MAGNITUDE])
    memory[FITTED_ON] = where(due, maximum(sample.known, 1.0), memory[FITTED_ON])
    return due
