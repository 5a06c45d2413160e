"""How far a subspace is from holding sparse vectors, and what the paper guarantees from that."""

import math
from typing import NamedTuple

import numpy as np

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.fit.coherence import least_l1_norm
from rpe_fast.kernels.linalg.l1 import scratch_size


class Coherence(NamedTuple):
    """The paper's Definition 1. The true γ and κ lie between their estimates and their bounds."""

    mu_squared: float
    gamma_estimate: float
    gamma_bound: float
    kappa_estimate: float
    kappa_bound: float
    guaranteed_outliers: int


def coherence(basis: Floats) -> Coherence:
    """The coherence of an orthonormal basis of rank 1 or more, one vector a column."""
    window, rank = basis.shape
    leverage = float(np.square(basis).sum(axis=1).max())
    mu = math.sqrt(leverage / rank)
    design = np.zeros((window + 1, rank))
    design[:window] = basis
    scratch = np.empty(scratch_size(window + 1, rank))
    gamma = 1 / least_l1_norm(design, np.zeros(window + 1), np.empty(rank), scratch)
    # For a unit vector v of the subspace, 1 = |v|² <= |v|_1 max|v| <= |v|_1 √leverage.
    bound = math.sqrt(leverage)
    # No such vector has an ℓ1 norm over √window, should every start of the search be empty.
    gamma = min(max(gamma, 1 / math.sqrt(window)), bound)
    # The closed-form lemma needs μ² < 1 / (2 r m), strictly: the margin keeps rounding from a tie.
    outliers = math.floor(1 / (2 * leverage) - 1e-9)
    return Coherence(mu * mu, gamma, bound, mu * gamma, mu * bound, outliers)
