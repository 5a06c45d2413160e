"""Residuals of plain arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpe_fast.core import Fleet, advance
from rpe_fast.errors import InputError
from rpe_fast.kernels.arrays import Floats
from rpe_fast.options import Options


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
    array: ArrayLike, preset: str = "fleet", threads: int | None = None, **options: Any
) -> Floats:
    """The residual of each point of one series `(n,)` or of many `(series, n)`.

    The result has the shape of `array`, with NaN where a point is unscored: during the warm-up,
    and where the value is NaN, infinite or masked. `options` are the fields of `Options`.
    """
    chosen, values = Options.from_preset(preset, **options), _as_floats(array)
    series, length = np.atleast_2d(values).shape
    fleet = Fleet(np.arange(series + 1) * length, values.reshape(-1))
    scores, _ = advance(chosen, fleet, threads=threads)
    return scores.residual.reshape(values.shape)
