"""A fit by itself, for looking at a model rather than scoring with it."""

from rpe_fast.kernels.compiler.jit import kernel
from rpe_fast.kernels.compiler.lanes import Vectors, splat
from rpe_fast.kernels.fit.refit import estimate_gram
from rpe_fast.kernels.fit.subspace import top_subspace
from rpe_fast.kernels.fit.training import trim
from rpe_fast.kernels.memory.extras import Extras
from rpe_fast.kernels.memory.settings import Settings
from rpe_fast.kernels.memory.trainer import Trainer


@kernel
def fit_once(
    settings: Settings,
    past: Vectors,
    length: int,
    trainer: Trainer,
    extras: Extras | None,
    facts: Vectors,
) -> None:
    """Fit `past[:length]`, leaving the basis in `trainer.vectors` and the Gram in `trainer.pairs`.

    `facts` gets the rank, and the unit that the values were divided by.
    """
    held = splat(length)
    sample = trim(settings, past, length, held, trainer)
    estimate_gram(settings, past, sample, held > 0.0, trainer, extras)
    for i in range(settings.window):
        for j in range(i + 1):
            trainer.pairs[i, j] = trainer.pairs[j, i] = trainer.gram[i, j]
    facts[0] = top_subspace(settings, held > 0.0, trainer, extras)[0]
    facts[1] = sample.unit
