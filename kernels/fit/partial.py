"""The top of a large Gram matrix's spectrum, without reducing the whole matrix.

The rank rule runs on Lanczos's small matrix H, which grows until the directions that matter have
converged. A lane is left to the full solver where they do not, where two eigenvalues tie, since a
third could hide behind them, and where the noise rule hangs on the exact median eigenvalue.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    fma,
    largest,
    maximum,
    minimum,
    registers,
    splat,
    sqrt,
    view,
    where,
)
from rpe_fast.kernels.fit.rank import choose_rank, find_directions, least_kept
from rpe_fast.kernels.linalg.lanczos import Krylov, extend, fill_projected, residual
from rpe_fast.kernels.linalg.tridiagonal import reduce
from rpe_fast.kernels.memory.partial import GROWTH, LEFT, RANK, SCALE, Partial
from rpe_fast.kernels.memory.settings import COLUMNS_AT_ONCE, NOISE, Settings, padded
from rpe_fast.kernels.memory.trainer import Trainer

_SLACK = 0.8  # H's eigenvalues start too low, so those a little under the cut must converge too
_TOLERANCE = 1e-11  # of a residual, against the largest eigenvalue
_OWN_TOLERANCE = 1e-8  # and against its own
_TIE = 1e-10


@stage
def _moments(matrix: Vectors, size: int) -> tuple[Vec, Vec]:
    """The sum of the eigenvalues, and of their squares."""
    total = splat(0.0)
    squares = splat(0.0)
    for i in range(size):
        even = 0.5 * matrix[i, i] * matrix[i, i]
        odd = matrix[i, 0] * matrix[i, 0] if i % 2 else splat(0.0)
        for j in range(i % 2, i, 2):
            even = fma(matrix[i, j], matrix[i, j], even)
            odd = fma(matrix[i, j + 1], matrix[i, j + 1], odd)
        total += matrix[i, i]
        squares = fma(2.0, even + odd, squares)
    return total, squares


@inline
def _median_bounds(
    window: int, rows: int, total: Vec, squares: Vec, krylov: Krylov
) -> tuple[Vec, Vec]:
    """Bounds on G's median eigenvalue, from the moments of the part of G outside the basis.

    That part's eigenvalues interlace G's, and Cantelli's inequality bounds their quantiles.
    """
    size = splat(window)
    for row in range(2, rows + 2):
        size -= where(abs(krylov.band[row, 2 + row % 2]) > 0.0, 1.0, 0.0)  # a lost vector is zero
    mean = total / size
    variance = maximum(squares / size - mean * mean, 0.0)
    above = window // 2  # eigenvalues over the median, of which the part has at least `fewest`
    fewest = above - (window - size)
    low = mean - sqrt(variance * above / (size - above))
    high = mean + sqrt(variance * (size - fewest - 1.0) / (fewest + 1.0))
    return low, high


@inline
def _store(
    settings: Settings, rows: int, rank: Vec, lanes: Mask, trainer: Trainer, partial: Partial
) -> None:
    """Keep the lanes' eigenvalues, and turn H's eigenvectors into G's."""
    sums = registers()
    for start in range(0, padded(settings.max_rank), COLUMNS_AT_ONCE):
        for i in range(settings.window):
            for k in range(COLUMNS_AT_ONCE):
                sums[k] = 0.0
            for row in range(rows):
                for k in range(COLUMNS_AT_ONCE):
                    sums[k] = fma(
                        partial.krylov.vectors[row + 2, i], trainer.vectors[row, start + k], sums[k]
                    )
            for k in range(COLUMNS_AT_ONCE):
                entry = where(rank > start + k, sums[k], 0.0)
                partial.vectors[i, start + k] = where(lanes, entry, partial.vectors[i, start + k])
    for k in range(settings.max_rank):
        partial.eigenvalues[k] = where(lanes, trainer.eigenvalues[k], partial.eigenvalues[k])


@stage
def solve_partly(settings: Settings, due: Mask, trainer: Trainer, partial: Partial) -> Mask:
    """Fill `partial` with what `top_subspace` would find. Returns the lanes where that worked."""
    window = settings.window
    krylov = partial.krylov
    values = trainer.eigenvalues
    total, squares = _moments(trainer.gram, window)
    pending = due
    solved = due & False
    known = 0
    for rows in range(partial.first_rows, partial.most_rows + 1, GROWTH):
        extend(trainer.gram, window, known, rows, krylov)
        fill_projected(krylov, rows, partial.projected)
        inside, inside_squares = _moments(partial.projected, rows)
        reduce(partial.projected, rows, trainer.form)
        scale = trainer.form.scale[0]
        # The last term covers the rounding of this difference.
        rest = (
            squares - inside_squares - 2.0 * (krylov.spill[0] + krylov.spill[1]) + 1e-14 * squares
        )
        low, high = _median_bounds(window, rows, total - inside, rest, krylov)
        low, high = low / scale, high / scale
        rank, left = choose_rank(
            settings, rows, pending, low, _SLACK, (total - inside) / scale, trainer
        )
        find_directions(settings, partial.projected, rows, rank, trainer)

        converged = pending & (scale > 1e-100)
        doubtful = pending & False
        for k in range(largest(rank) - 1, -1, -1):
            counts = rank > k
            error = residual(krylov, rows, view(trainer.vectors, 0, k)) / scale
            converged &= ~counts | (error <= minimum(_OWN_TOLERANCE * values[k], _TOLERANCE))
            if k:
                doubtful |= counts & (values[k - 1] - values[k] < _TIE)
            if k >= settings.center:
                dropped = counts & (values[k] <= least_kept(settings, values, high))
                doubtful |= dropped & (values[k] > least_kept(settings, values, low))
                rank = where(dropped, k, rank)
                left = where(dropped, left + values[k], left)
        if settings.rank_rule == NOISE:  # as `top_subspace` raises what is left
            doubtful |= (left < (window // 2 - rank) * high) & (high > 1e-7)
        done = converged & ~doubtful
        if anywhere(done):
            _store(settings, rows, rank, done, trainer, partial)
            partial.facts[RANK] = where(done, rank, partial.facts[RANK])
            partial.facts[LEFT] = where(done, left, partial.facts[LEFT])
            partial.facts[SCALE] = where(done, scale, partial.facts[SCALE])
        solved |= done
        pending &= ~converged & ~(doubtful & (known > 0))
        known = rows
        if not anywhere(pending):
            break
    return solved
