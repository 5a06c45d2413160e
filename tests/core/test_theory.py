"""The paper's lemmas, corollary and theorem, on cases that meet their conditions.

Where a statement is false as printed, one test shows it and another checks the mended statement.
"""

import itertools

import numpy as np
import pytest
from scipy import stats

from rpe_fast.analysis.inspection.coherence import coherence
from tests.kernels.solvers import solve_l1


def flat_basis(rng, window, rank):
    """A level and sinusoids, which are as incoherent as the subspaces of real series get."""
    angles = np.outer(np.arange(window), rng.uniform(0.3, 2.8, rank))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(window, -1)
    return np.linalg.qr(np.column_stack([np.ones(window), waves])[:, :rank])[0]


def exact_gamma(basis):
    """The least ℓ1 norm is at a unit vector with rank - 1 zeros: try them all."""
    window, rank = basis.shape
    if rank == 1:
        return 1 / np.abs(basis).sum()
    zeros = np.array(list(itertools.combinations(range(window), rank - 1)))
    directions = np.linalg.svd(basis[zeros])[2][:, -1]
    return 1 / np.abs(directions @ basis.T).sum(axis=1).min()


def spikes(rng, window, sizes):
    sparse = np.zeros(window)
    places = rng.choice(window, len(sizes), replace=False)
    sparse[places] = sizes * rng.choice([-1, 1], len(sizes))
    return sparse


def misfit(basis, values):
    return np.abs(values - values @ basis @ basis.T)


def closed_form(basis, values, max_outliers):
    """Algorithm 2: the coefficients, and the rows that it kept."""
    kept = np.argsort(misfit(basis, values))[: len(values) - max_outliers]
    return np.linalg.lstsq(basis[kept], values[kept])[0], kept


def guaranteed_cases(count=200):
    """Windows with as many equal outliers as the closed-form lemma allows."""
    rng = np.random.default_rng(0)
    while count:
        window, rank = rng.integers(10, 120), rng.integers(1, 8)
        basis = flat_basis(rng, window, rank)
        if outliers := coherence(basis).guaranteed_outliers:
            count -= 1
            sparse = spikes(rng, window, np.full(outliers, 10 ** rng.uniform(-3, 5)))
            yield basis, rng.normal(size=rank), sparse


def test_gamma_lies_between_its_estimate_and_its_bound():
    rng = np.random.default_rng(0)
    shares = []
    for rank in [1, 2, 3, 4] * 8:
        basis = np.linalg.qr(rng.normal(size=(20, rank)))[0]
        found, gamma = coherence(basis), exact_gamma(basis)
        assert found.gamma_estimate * (1 - 1e-9) <= gamma <= found.gamma_bound
        assert found.kappa_estimate == pytest.approx(found.mu_squared**0.5 * found.gamma_estimate)
        shares.append(found.gamma_estimate / gamma)
    assert np.mean(shares) > 0.98


def test_the_coherence_of_a_level_and_of_a_spike():
    assert coherence(np.full((16, 1), 0.25)) == pytest.approx(
        (1 / 16, 0.25, 0.25, 1 / 16, 1 / 16, 7)
    )
    assert coherence(np.eye(100)[:, [1]])[::5] == (1, 0)


def test_l1_lemma_recovers_the_coefficients_whatever_the_outliers():
    rng = np.random.default_rng(0)
    counts = []
    for rank in [1, 2, 3] * 30:
        basis = flat_basis(rng, rng.integers(16, 50), rank)
        kappa = coherence(basis).mu_squared ** 0.5 * exact_gamma(basis)
        counts.append(int(1 / (2 * kappa * np.sqrt(rank)) - 1e-9))
        want = rng.normal(size=rank)
        sparse = spikes(rng, len(basis), 10 ** rng.uniform(-3, 12, counts[-1]))
        np.testing.assert_allclose(solve_l1(basis, basis @ want + sparse), want, atol=1e-9)
    assert min(counts) >= 1


def test_closed_form_lemma_puts_the_outliers_first():
    for basis, coefficients, sparse in guaranteed_cases():
        errors = misfit(basis, basis @ coefficients + sparse)
        assert errors[sparse != 0].min() > errors[sparse == 0].max()


def test_closed_form_lemma_is_false_at_equality():
    basis, sparse = np.full((4, 1), 0.5), np.array([1.0, 1, 0, 0])
    assert coherence(basis).mu_squared == 1 / (2 * 1 * 2)
    assert misfit(basis, sparse).tolist() == [0.5] * 4
    assert coherence(basis).guaranteed_outliers == 1


def test_closed_form_lemma_needs_outliers_of_like_size():
    rng = np.random.default_rng(0)
    basis = flat_basis(rng, 60, 3)
    leverage = 3 * coherence(basis).mu_squared
    assert coherence(basis).guaranteed_outliers >= 2

    def share_found(ratio):
        cases = [spikes(rng, 60, np.array([1, ratio])) for _ in range(100)]
        return np.mean([case[np.argsort(misfit(basis, case))[-2:]].all() for case in cases])

    # The appendix's condition: leverage < least size / (2 * sum of sizes).
    assert share_found(1 / (2 * leverage) - 1.001) == 1
    assert share_found(1000) < 0.2


def test_corollary_recovers_the_coefficients():
    for basis, want, sparse in guaranteed_cases():
        got, kept = closed_form(basis, basis @ want + sparse, np.count_nonzero(sparse) + 1)
        assert np.linalg.matrix_rank(basis[kept]) == basis.shape[1]
        np.testing.assert_allclose(got, want, atol=1e-9)


DELTA = 0.01


def noise_bound(window, sigma):
    """The theorem's η."""
    return sigma * stats.norm.isf(DELTA / window / 2) * 1.001


def printed_condition(basis, size, sigma):
    """For one outlier."""
    window, rank = basis.shape
    spread = noise_bound(window, sigma) / size * np.sqrt(window * np.log(1 / DELTA) / 2)
    return coherence(basis).mu_squared * (1 + spread) <= 1 / (2 * rank)


def noisy_trials(basis, size, sigma, trials=2000):
    """The coefficients' errors with an outlier at row 0, and how often that row was dropped."""
    windows = np.random.default_rng(0).normal(0, sigma, (trials, len(basis)))
    windows[:, 0] += size
    errors, kept = zip(*(closed_form(basis, values, 2) for values in windows), strict=True)
    return np.array(errors), np.mean([0 not in rows for rows in kept])


@pytest.mark.parametrize("sigma", [0.1, 3.0])
def test_noisy_theorem_holds_once_the_outlier_stands_clear_of_the_noise(sigma):
    basis = flat_basis(np.random.default_rng(0), 60, 3)
    # Mended: size * (1 - 2 r m μ²) > 2η.
    size = 2.001 * noise_bound(60, sigma) / (1 - 2 * 3 * coherence(basis).mu_squared)
    assert printed_condition(basis, size, sigma)
    errors, dropped = noisy_trials(basis, size, sigma)
    assert dropped >= 1 - DELTA
    assert (np.abs(errors.mean(axis=0)) < 0.15 * sigma).all()
    # The variance is a little over σ². So "under σ", as printed, holds only for σ under about 1.
    assert (errors.var(axis=0) > sigma**2).all() and (errors.var(axis=0) < 1.5 * sigma**2).all()
    assert (errors.var(axis=0) < sigma).all() == (sigma < 1)


def test_noisy_theorem_as_printed_admits_outliers_that_are_not_found():
    basis = np.full((200, 1), 200**-0.5)
    assert printed_condition(basis, size=1.0, sigma=1.0)
    assert noisy_trials(basis, size=1.0, sigma=1.0)[1] < 0.1
