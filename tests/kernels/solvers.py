"""Calls the ℓ1 stage from Python, with spare rows, columns and dirty scratch as in the core."""

import numpy as np

from rpe_fast.kernels.compiler.jit import kernel
from rpe_fast.kernels.linalg.l1 import l1_fit, scratch_size

_l1_fit = kernel(l1_fit)


def solve_l1(design, values):
    rows, rank = design.shape
    padded = np.pad(design, (0, 2), constant_values=np.nan)
    coefficients = np.full(rank, np.nan)
    scratch = np.full(scratch_size(rows, rank), np.nan)
    _l1_fit(padded, np.append(values, np.nan), rows, rank, coefficients, scratch)
    return coefficients
