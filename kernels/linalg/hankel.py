"""The Gram matrix XXᵀ of a series' trajectory matrix X, without building X."""

from rpe_fast.kernels.compiler.jit import stage
from rpe_fast.kernels.compiler.lanes import Vec, Vectors, as_index, fma, gather, splat, view

LAGS_AT_ONCE = 10


@stage
def hankel_gram(series: Vectors, length: int, first: Vec, window: int, gram: Vectors) -> None:
    """Fill the lower triangle of `gram` from `series[first:length]`, which is zero before `first`.

    X[i, c] = series[c + i], so one column of dot products gives the rest: an entry is its
    upper-left neighbour, less the product that left the sum, plus the one that joined it.
    `series` and `gram` need `LAGS_AT_ONCE` spare rows, and `series` `window` more for scratch.
    """
    columns = length - window + 1
    for lag in range(0, window, LAGS_AT_ONCE):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = s9 = splat(0.0)
        for column in range(columns):
            top = series[column]
            x = view(series, column + lag)
            s0, s1, s2 = fma(top, x[0], s0), fma(top, x[1], s1), fma(top, x[2], s2)
            s3, s4, s5 = fma(top, x[3], s3), fma(top, x[4], s4), fma(top, x[5], s5)
            s6, s7, s8 = fma(top, x[6], s6), fma(top, x[7], s7), fma(top, x[8], s8)
            s9 = fma(top, x[9], s9)
        out = view(gram, lag)
        out[0, 0], out[1, 0], out[2, 0], out[3, 0], out[4, 0] = s0, s1, s2, s3, s4
        out[5, 0], out[6, 0], out[7, 0], out[8, 0], out[9, 0] = s5, s6, s7, s8, s9

    leaving = view(series, length)
    joining = view(series, columns)
    start = as_index(first)
    for i in range(window - 1):
        leaving[i] = gather(series, start + i)
    for i in range(window - 1):
        left, joined = leaving[i], joining[i]
        for j in range(i + 1):
            gram[i + 1, j + 1] = fma(joined, joining[j], fma(-left, leaving[j], gram[i, j]))
