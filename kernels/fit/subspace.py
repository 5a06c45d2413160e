"""From a Gram matrix to a basis: the rank rules, and the partial SVD put together."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    fma,
    largest,
    maximum,
    minimum,
    registers,
    splat,
    view,
    where,
)
from rpe_fast.kernels.linalg.eigenvalues import PAIR, count_above, eigenvalue_pair
from rpe_fast.kernels.linalg.eigenvectors import eigenvectors
from rpe_fast.kernels.linalg.tridiagonal import reduce, reflect_back
from rpe_fast.kernels.memory.settings import EIGENVALUE, FIXED, FROBENIUS, NOISE, Settings, padded
from rpe_fast.kernels.memory.trainer import Trainer

FROBENIUS_SHARE = 0.1  # of the norm of X that the basis may leave
NOISE_FACTOR = 4.0  # times the median eigenvalue
_RESOLVED = 1e-10  # smaller eigenvalues, against the largest, are rounding


@inline
def _remove_level(gram: Vectors, window: int, means: Vectors) -> None:
    """Centre each window, then make the constant the top eigenvector."""
    overall = splat(0.0)
    trace = splat(0.0)
    for i in range(window):
        total = splat(0.0)
        for j in range(window):
            total += gram[max(i, j), min(i, j)]
        means[i] = total * (1.0 / window)
        overall = overall + means[i]
        trace = trace + gram[i, i]
    centred = maximum(trace - overall, 0.0)
    # The series is scaled near 1, so the small term only matters where it is constant.
    constant = (overall + fma(centred, 2.0, 1e-6)) * (1.0 / window)
    for i in range(window):
        shift = constant - means[i]
        for j in range(i + 1):
            gram[i, j] = gram[i, j] + (shift - means[j])


@stage
def top_subspace(settings: Settings, due: Mask, trainer: Trainer) -> tuple[Vec, Vec]:
    """Fill `trainer.vectors` and `trainer.eigenvalues` from `trainer.gram`, which is spoiled.

    Returns the rank, and the energy that the basis leaves. Both that and the eigenvalues are in
    units of `trainer.form.scale`. With `center`, the constant is column 0 and counts in the rank.
    """
    window = settings.window
    most = settings.max_rank
    rule = settings.rank_rule
    form = trainer.form
    values = trainer.eigenvalues
    lead = int(settings.center)
    if settings.center:
        _remove_level(trainer.gram, window, form.scratch)
    reduce(trainer.gram, window, form)
    cut = splat(0.0)
    if rule == NOISE:
        eigenvalue_pair(form, window, window // 2, splat(window // 2 + 1), splat(1.0), values)
        cut = NOISE_FACTOR * values[0]
    eigenvalue_pair(form, window, 0, splat(PAIR), splat(1.0), values)

    if rule in (FIXED, FROBENIUS):
        rank = splat(most)
    else:
        if rule != NOISE:
            cut = values[lead] * (1e-2 if rule == EIGENVALUE else 1e-4)
        trial = registers()
        above = registers()
        trial[0] = trial[1] = maximum(cut, _RESOLVED)
        count_above(form, window, trial, above)
        rank = minimum(maximum(above[0], lead), most)
    rank = where(due & (form.scale[0] > 1e-100), rank, 0.0)
    for k in range(PAIR, largest(rank), PAIR):
        eigenvalue_pair(form, window, k, rank, values[k - 1], view(values, k))

    left = splat(0.0)
    for i in range(window):
        left += form.diagonal[i]
    enough = (left - lead * values[0]) * FROBENIUS_SHARE**2
    for k in range(largest(rank)):
        if rule == FROBENIUS and k >= lead:
            rank = where(left <= maximum(enough, _RESOLVED), minimum(rank, k), rank)
        left = where(rank > k, left - values[k], left)

    if rule == NOISE:  # with missing values, negative eigenvalues may cancel what is left
        above_median = (window // 2 - rank) * cut * (1.0 / NOISE_FACTOR)
        left = where(cut > _RESOLVED, maximum(left, above_median), left)

    count = largest(rank)
    eigenvectors(form, window, values, rank, count, trainer.iteration, trainer.vectors)
    for i in range(window):
        for k in range(count, padded(most)):
            trainer.vectors[i, k] = splat(0.0)
    reflect_back(trainer.gram, window, trainer.vectors, count)
    return rank, maximum(left, 0.0)
