"""The subspace that the scorer would learn from some training values."""

import numpy as np

from rpe_fast.core.settings import settings_of, workspace_for
from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.compiler.lanes import Vectors
from rpe_fast.kernels.fit.single import fit_once
from rpe_fast.kernels.memory.settings import LARGEST_VALUE
from rpe_fast.options import Options


def fit_subspace(values: Floats, options: Options) -> tuple[Floats, Floats]:
    """The basis, window by rank, and all the eigenvalues of XXᵀ, largest first.

    It trains on the last `max_train` values, of which there must be a window; NaN is missing.
    With `center`, the constant is the first column and counts in the rank, and the eigenvalues
    are those of the centred windows. Eigenvalues too large or small for a float saturate.
    """
    settings = settings_of(options)
    window = options.window
    recent = np.asarray(values, np.float64)[-options.max_train :]
    if len(recent) < window:
        raise ValueError(f"{len(recent)} values do not fill a window of {window}")
    past = Vectors(len(recent))
    facts = Vectors(2)
    clipped = np.clip(recent, -LARGEST_VALUE, LARGEST_VALUE)
    past.array[:, 0] = np.where(np.isfinite(recent), clipped, np.nan)[:, None]
    work, extras = workspace_for(settings)
    fit_once(settings, past, len(recent), work.trainer, extras, facts)

    rank, unit = facts.array[:, 0, 0]
    gram = work.trainer.pairs.array[:window, :window, 0]
    if options.center:
        gram = gram - gram.mean(axis=0)
        gram = gram - gram.mean(axis=1, keepdims=True)
    spectrum = np.maximum(np.linalg.eigvalsh(gram)[::-1], 0.0) * np.clip(unit, 1e-150, 1e150) ** 2
    return work.trainer.vectors.array[:, : int(rank), 0].copy(), spectrum
