"""The paper's IID detector: a Gaussian fitted to the last 100 values."""

import numpy as np
import polars as pl
from numpy.typing import NDArray


def scores(values: NDArray[np.float64], memory: int = 100) -> NDArray[np.float64]:
    """|z|, which ranks points as one minus the p-value does, without rounding to 1."""
    past = pl.Series(values).shift()
    mean = past.rolling_mean(memory, min_samples=2).to_numpy()
    deviation = past.rolling_std(memory, min_samples=2).to_numpy()
    return np.nan_to_num(np.abs(values - mean) / np.maximum(deviation, 1e-12))
