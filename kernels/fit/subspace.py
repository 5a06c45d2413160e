"""From a Gram matrix to a basis: the left singular vectors of X are the eigenvectors of XXᵀ."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Mask, Vec, Vectors, anywhere, fma, maximum, splat, where
from rpe_fast.kernels.fit.partial import solve_partly
from rpe_fast.kernels.fit.rank import NOISE_FACTOR, RESOLVED, choose_rank, find_directions
from rpe_fast.kernels.linalg.eigenvalues import eigenvalue_pair
from rpe_fast.kernels.linalg.tridiagonal import reduce
from rpe_fast.kernels.memory.extras import Extras
from rpe_fast.kernels.memory.partial import LEFT, RANK, SCALE, Partial
from rpe_fast.kernels.memory.settings import NOISE, Settings, padded
from rpe_fast.kernels.memory.trainer import Trainer


@inline
def _remove_level(gram: Vectors, window: int, means: Vectors) -> None:
    """Centre each window, then make the constant the top eigenvector."""
    overall = splat(0.0)
    trace = splat(0.0)
    for i in range(window):  # Along the rows only, since a large matrix is slow to read downwards.
        total = splat(0.0)
        for j in range(i):
            total += gram[i, j]
            means[j] += gram[i, j]
        means[i] = total + gram[i, i]
        trace += gram[i, i]
    for i in range(window):
        means[i] = means[i] * (1.0 / window)
        overall += means[i]
    centred = maximum(trace - overall, 0.0)
    # The series is scaled near 1, so the small term only matters where it is constant.
    constant = (overall + fma(centred, 2.0, 1e-6)) * (1.0 / window)
    for i in range(window):
        shift = constant - means[i]
        for j in range(i + 1):
            gram[i, j] = gram[i, j] + (shift - means[j])


@stage
def _solve_fully(settings: Settings, due: Mask, trainer: Trainer) -> tuple[Vec, Vec]:
    window = settings.window
    middle = window // 2
    reduce(trainer.gram, window, trainer.form)
    median = splat(0.0)
    if settings.rank_rule == NOISE:
        eigenvalue_pair(
            trainer.form, window, middle, splat(middle + 1), splat(1.0), trainer.eigenvalues
        )
        median = trainer.eigenvalues[0]
    rank, left = choose_rank(settings, window, due, median, 1.0, splat(0.0), trainer)
    # With missing values, negative eigenvalues may cancel what is left.
    left = where(NOISE_FACTOR * median > RESOLVED, maximum(left, (middle - rank) * median), left)
    find_directions(settings, trainer.gram, window, rank, trainer)
    return rank, maximum(left, 0.0)


@inline
def _solve_large(
    settings: Settings, due: Mask, trainer: Trainer, partial: Partial
) -> tuple[Vec, Vec]:
    """By the partial solver, and by the full one in the lanes that it leaves."""
    solved = solve_partly(settings, due, trainer, partial)
    rest = due & ~solved
    rank = splat(0.0)
    left = splat(0.0)
    if anywhere(rest):
        rank, left = _solve_fully(settings, rest, trainer)
    for k in range(padded(settings.max_rank)):
        trainer.eigenvalues[k] = where(solved, partial.eigenvalues[k], trainer.eigenvalues[k])
        for i in range(settings.window):
            trainer.vectors[i, k] = where(
                solved, partial.vectors[i, k], where(rest, trainer.vectors[i, k], 0.0)
            )
    trainer.form.scale[0] = where(solved, partial.facts[SCALE], trainer.form.scale[0])
    return where(solved, partial.facts[RANK], rank), where(
        solved, maximum(partial.facts[LEFT], 0.0), left
    )


@stage
def top_subspace(
    settings: Settings, due: Mask, trainer: Trainer, extras: Extras | None
) -> tuple[Vec, Vec]:
    """Fill `trainer.vectors` and `trainer.eigenvalues` from `trainer.gram`, which is spoiled.

    Returns the rank, and the energy that the basis leaves. Both that and the eigenvalues are in
    units of `trainer.form.scale`. With `center`, the constant is column 0 and counts in the rank.
    """
    if settings.center:
        _remove_level(trainer.gram, settings.window, trainer.form.scratch)
    if extras is None:
        return _solve_fully(settings, due, trainer)
    if extras.partial.most_rows:
        return _solve_large(settings, due, trainer, extras.partial)
    return _solve_fully(settings, due, trainer)
