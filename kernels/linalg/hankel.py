"""The Gram matrix XXᵀ of a series' trajectory matrix X, without building X."""

from rpe_fast.kernels.compiler.jit import stage
from rpe_fast.kernels.compiler.lanes import Vec, Vectors, as_index, fma, gather, registers, view

LAGS_AT_ONCE = 10


@stage
def hankel_gram(series: Vectors, length: int, first: Vec, window: int, gram: Vectors) -> None:
    """Fill the lower triangle of `gram` from `series[first:length]`, which is zero before `first`.

    X[i, c] = series[c + i], so one column of dot products gives the rest: an entry is its
    upper-left neighbour, less the product that left the sum, plus the one that joined it.
    `series` and `gram` need `LAGS_AT_ONCE` spare rows, and `series` `window` more for scratch.
    """
    columns = length - window + 1
    sums = registers()
    for lag in range(0, window, LAGS_AT_ONCE):
        for k in range(LAGS_AT_ONCE):
            sums[k] = 0.0
        for column in range(columns):
            for k in range(LAGS_AT_ONCE):
                sums[k] = fma(series[column], series[column + lag + k], sums[k])
        for k in range(LAGS_AT_ONCE):
            gram[lag + k, 0] = sums[k]

    leaving = view(series, length)
    joining = view(series, columns)
    start = as_index(first)
    for i in range(window - 1):
        leaving[i] = gather(series, start + i)
    for i in range(window - 1):
        left = leaving[i]
        joined = joining[i]
        for j in range(i + 1):
            gram[i + 1, j + 1] = fma(joined, joining[j], fma(-left, leaving[j], gram[i, j]))
