"""Residuals of plain arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpe_fast.core import Fleet, advance
from rpe_fast.errors import InputError
from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.compiler.lanes import LANES
from rpe_fast.options import Options, choose_options
from rpe_fast.support.threads import run_tasks, thread_count

# Points in one call of the core, so that its other results stay small and in the cache.
_LEAST_BLOCK = 1 << 13
_MOST_BLOCK = 1 << 18


def _as_floats(array: ArrayLike) -> Floats:
    try:
        given = np.asanyarray(array)
        if given.dtype.kind in "cM":
            raise TypeError(f"its type is {given.dtype}")
        values = np.ma.filled(given.astype(np.float64, copy=False), np.nan)
        if given.dtype.kind == "m":
            values = np.where(np.isnat(given), np.nan, values)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"the array must hold real numbers, in rows of equal length: {error}"
        ) from None
    if values.ndim not in (1, 2):
        raise InputError(f"the array must have shape (n,) or (series, n), not {values.shape}")
    return np.asarray(values)


def residuals(
    array: ArrayLike,
    preset: str = "fleet",
    threads: int | None = None,
    *,
    options: Options | None = None,
    **changes: Any,
) -> Floats:
    """The residual of each point of an array: its value less the expected value.

    Args:
        array: One series of shape `(n,)`, or many of shape `(series, n)`.
        preset, threads, options, **changes: As for `score`.

    Returns:
        An array of the same shape, with NaN where a point is unscored: during the warm-up, and
        where the value is NaN, infinite or masked.

    Example:
        >>> import numpy as np, rpe_fast
        >>> wave = np.sin(np.arange(300) / 4)
        >>> wave[200] += 5
        >>> int(np.nanargmax(rpe_fast.residuals(wave)))
        200
    """
    _, chosen = choose_options(preset, options, changes)
    values = _as_floats(array)
    table = np.atleast_2d(values)
    threads = thread_count(threads)
    found = np.empty(table.shape)
    length = table.shape[1]
    points = min(max(table.size // (4 * threads), _LEAST_BLOCK), _MOST_BLOCK)
    at_once = LANES * max(points // (LANES * max(length, 1)), 1)

    def score(block: slice) -> None:
        part = table[block]
        fleet = Fleet(np.arange(len(part) + 1) * length, part.reshape(-1))
        found[block] = advance(chosen, fleet, threads=1)[0].residual.reshape(part.shape)

    blocks = [slice(start, start + at_once) for start in range(0, len(table), at_once)]
    run_tasks(score, blocks, threads)
    return found.reshape(values.shape)
