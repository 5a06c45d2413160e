"""The rank rules, on a matrix that has been reduced to `trainer.form`, and its eigenvectors."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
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
from rpe_fast.kernels.linalg.tridiagonal import reflect_back
from rpe_fast.kernels.memory.settings import EIGENVALUE, FIXED, FROBENIUS, NOISE, Settings, padded
from rpe_fast.kernels.memory.trainer import Trainer

FROBENIUS_SHARE = 0.1  # of the norm of X that the basis may leave
NOISE_FACTOR = 4.0  # times the median eigenvalue
RESOLVED = 1e-10  # smaller eigenvalues, against the largest, are rounding


@inline
def least_kept(settings: Settings, values: Vectors, median: Vec) -> Vec:
    """The eigenvalue that a direction must exceed, or -1 under a rule that sets none."""
    rule = settings.rank_rule
    cut: Vec = splat(-1.0)
    if rule == NOISE:
        cut = maximum(NOISE_FACTOR * median, RESOLVED)
    elif rule != FIXED and rule != FROBENIUS:
        cut = maximum(
            values[int(settings.center)] * (1e-2 if rule == EIGENVALUE else 1e-4), RESOLVED
        )
    return cut


@stage
def choose_rank(
    settings: Settings,
    size: int,
    due: Mask,
    median: Vec,
    slack: float,
    outside: Vec,
    trainer: Trainer,
) -> tuple[Vec, Vec]:
    """Fill `trainer.eigenvalues`. Returns the rank, and the energy that so many directions leave.

    The rule's cut is multiplied by `slack`, and `outside` is energy that the matrix does not hold.
    """
    form = trainer.form
    values = trainer.eigenvalues
    lead = int(settings.center)
    eigenvalue_pair(form, size, 0, splat(PAIR), splat(1.0), values)
    cuts = registers()
    above = registers()
    cuts[0] = cuts[1] = least_kept(settings, values, median) * slack
    count_above(form, size, cuts, above)
    rank = minimum(where(cuts[0] > 0.0, maximum(above[0], lead), size), settings.max_rank)
    rank = where(due & (form.scale[0] > 1e-100), rank, 0.0)
    for k in range(PAIR, largest(rank), PAIR):
        eigenvalue_pair(form, size, k, rank, values[k - 1], view(values, k))

    left = outside
    for i in range(size):
        left += form.diagonal[i]
    enough = (left - lead * values[0]) * FROBENIUS_SHARE**2
    for k in range(largest(rank)):
        if settings.rank_rule == FROBENIUS and k >= lead:
            rank = where(left <= maximum(enough, RESOLVED), minimum(rank, k), rank)
        left = where(rank > k, left - values[k], left)
    return rank, left


@stage
def find_directions(
    settings: Settings, matrix: Vectors, size: int, rank: Vec, trainer: Trainer
) -> None:
    """Fill `trainer.vectors` with the top eigenvectors of the `matrix` that was reduced."""
    count = largest(rank)
    eigenvectors(
        trainer.form, size, trainer.eigenvalues, rank, count, trainer.iteration, trainer.vectors
    )
    for i in range(size):
        for k in range(count, padded(settings.max_rank)):
            trainer.vectors[i, k] = splat(0.0)
    reflect_back(matrix, size, trainer.vectors, count)
