"""Both ways of projecting a window, beside least squares on the rows that are kept."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rpe_fast import Options
from rpe_fast.core.settings import settings_of
from rpe_fast.kernels.compiler.jit import kernel
from rpe_fast.kernels.compiler.lanes import LANES, Vectors, splat, view
from rpe_fast.kernels.memory.workspace import RANK, allocate
from rpe_fast.kernels.projection.closed_form import project
from rpe_fast.kernels.projection.masked import project_masked
from rpe_fast.kernels.projection.projector import prepare
from tests.kernels.tables import lanes_of, table

STEPS = 5


@kernel
def run_both(settings, x, count, model, projector, out):
    prepare(settings, model.basis, count, projector)
    project(settings, x, STEPS, count, projector)
    for step in range(STEPS):
        out[step, 0], out[step, 1] = projector.estimates[step], projector.leverages[step]
        out[step, 2], out[step, 3] = project_masked(
            settings, view(x, step), x, splat(-1.0), count, model, projector
        )


def projected(bases, series, outliers, hold_out=False):
    """By lane and step: the quick estimate and leverage, then the masked ones."""
    window, most = len(bases[0]), max(basis.shape[1] for basis in bases)
    options = Options.from_preset(
        "paper", window=window, rank=most, max_outliers=outliers, hold_out=hold_out
    )
    settings, out = settings_of(options), Vectors(STEPS, 4)
    work = allocate(settings)[0]
    for lane, basis in enumerate(bases):
        lanes_of(work.model.basis)[lane, :, : basis.shape[1]] = basis
        lanes_of(work.model.memory)[lane, RANK] = basis.shape[1]
    run_both(settings, table(series, 3), most + most % 2, work.model, work.projector, out)
    return lanes_of(out)


def by_the_paper(basis, x, outliers, hold_out=False):
    rows = np.flatnonzero(~np.isnan(x[: len(x) - hold_out]))
    errors = x[rows] - basis[rows] @ np.linalg.lstsq(basis[rows], x[rows])[0]
    kept = rows[np.argsort(abs(errors))[: len(rows) - outliers]]
    weights = basis[-1] @ np.linalg.pinv(basis[kept])
    return weights @ x[kept], weights @ weights


def random_case(seed, window, most):
    rng = np.random.default_rng(seed)
    ranks = [most, 0, *rng.integers(1, most + 1, LANES - 2)]
    bases = [np.linalg.qr(rng.normal(size=(window, most)))[0][:, :rank] for rank in ranks]
    return rng, bases, rng.standard_t(2, (LANES, window + STEPS - 1))


@given(st.integers(0, 2**32), st.integers(16, 90), st.data(), st.booleans())
def test_projection_is_least_squares_without_the_worst_points(seed, window, data, hold_out):
    outliers = data.draw(st.just(5) | st.integers(0, window // 4))
    _, bases, series = random_case(seed, window, data.draw(st.integers(1, window // 3)))
    for basis, own, got in zip(
        bases, series, projected(bases, series, outliers, hold_out), strict=True
    ):
        for step in range(STEPS):
            want = by_the_paper(basis, own[step : step + window], outliers, hold_out)
            np.testing.assert_allclose(got[step], want * 2, rtol=1e-8, atol=1e-9)


@given(st.integers(0, 2**32), st.integers(30, 60), st.integers(0, 7))
def test_missing_points_are_left_out(seed, window, outliers):
    rng, bases, series = random_case(seed, window, 8)
    series[:, rng.integers(STEPS, window, 4)] = np.nan
    for basis, own, got in zip(bases, series, projected(bases, series, outliers), strict=True):
        for step in range(STEPS):
            x = own[step : step + window]
            estimate, leverage = by_the_paper(basis, x, outliers)
            want = estimate, leverage / np.isfinite(x).mean()  # holes raise it further, by design
            np.testing.assert_allclose(got[step, 2:], want, rtol=1e-8, atol=1e-9)


def test_kept_rows_that_lose_rank_give_a_modest_estimate():
    """A column lives on two rows that disagree, so both are among the worst."""
    basis = np.zeros((12, 2))
    basis[:10, 0], basis[10:, 1] = 10**-0.5, 2**-0.5
    series = np.ones((LANES, 12 + STEPS))
    series[:, 10:12] = 5.0, 9.0
    quick, _, masked, _ = projected([basis] * LANES, series, 5)[0, 0]
    assert min(abs(quick - 5), abs(quick - 9)) < 1e-9
    assert 0 <= masked <= 9
