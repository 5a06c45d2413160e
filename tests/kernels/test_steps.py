"""Each step of the algorithm beside NumPy, with a different case in every lane."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from rpe_fast.kernels.compiler.jit import kernel
from rpe_fast.kernels.compiler.lanes import LANES, Vectors, as_number, bits_of, registers, splat
from rpe_fast.kernels.linalg.hankel import LAGS_AT_ONCE, hankel_gram
from rpe_fast.kernels.linalg.quantiles import cut_at, median
from rpe_fast.kernels.linalg.selection import (
    finish_picks,
    key_error,
    key_index,
    make_key,
    offer_pair,
    pick_largest,
    start_picks,
    tag_mask,
)
from rpe_fast.kernels.linalg.solve import eliminate, inverse_form, substitute_back
from tests.kernels.tables import lanes_of, table

seeds = st.integers(0, 2**32)


def awkward(rng, length):
    """Noise, then some of: ties, a constant, a flat stretch, a vast range, neighbours, a ramp."""
    noise = rng.normal(size=(8, length))
    kinds = np.array(
        [
            noise[0],
            np.round(noise[1]),
            np.full(length, 7.0),
            np.where(np.arange(length) < length // 2, 0.0, noise[3]),
            np.exp(20 * noise[4]) * np.sign(noise[5]),
            1.0 + np.round(noise[5]) * 2.0**-52,
            np.arange(length),
            noise[7] > 1.5,
        ]
    )
    return kinds[[0, *rng.permutation(7)[: LANES - 1] + 1]]


@kernel
def run_gram(series, length, first, window, gram):
    hankel_gram(series, length, first[0], window, gram)


@given(seeds, st.integers(4, 70), st.integers(0, 120))
def test_gram_is_that_of_the_trajectory_matrix(seed, window, extra):
    rng = np.random.default_rng(seed)
    length, first = window + extra, rng.integers(0, extra + 1, LANES)
    series = np.clip(awkward(rng, length), -50, 50) * (np.arange(length) >= first[:, None])
    gram = Vectors(window + LAGS_AT_ONCE, window)
    run_gram(table(series, window + LAGS_AT_ONCE), length, table(first[:, None]), window, gram)
    for own, start, got in zip(series, first, lanes_of(gram), strict=True):
        trajectory = sliding_window_view(own[start:], window).T
        want = np.tril(trajectory @ trajectory.T)
        np.testing.assert_allclose(np.tril(got[:window]), want, rtol=0, atol=1e-13 * (own @ own))


@kernel
def run_quantiles(values, length, asked, out):
    out[0], out[1], out[2] = cut_at(values, length, asked[0], asked[1])
    out[3] = median(values, length, asked[0])


@given(seeds, st.integers(1, 400), st.sampled_from([0.0, 0.3, 0.9]))
def test_order_statistics_are_those_of_a_sort(seed, length, missing):
    rng = np.random.default_rng(seed)
    values = awkward(rng, length)
    values[0, rng.integers(length)] = 1e300
    values[:, 1:][rng.random((LANES, length - 1)) < missing] = np.nan
    counts = np.isfinite(values).sum(axis=1)
    positions, out = rng.integers(0, counts), Vectors(4)
    run_quantiles(table(values), length, table(np.c_[counts, positions]), out)
    for own, at, got in zip(values, positions, lanes_of(out)[..., 0], strict=True):
        ordered = np.sort(np.append(np.where(np.isnan(own), np.inf, own), np.inf))
        want = [ordered[at], ordered[at + 1], np.sum(own <= ordered[at]), np.nanmedian(own)]
        assert got.tolist() == want


@kernel
def run_picks(errors, length, count, by_pairs, keys, picked, out):
    mask, best = tag_mask(length), registers()
    for i in range(length):
        keys[i] = make_key(errors[i], bits_of(splat(0.0)) + 2 * i, mask)
    keys[length] = -1.0
    if by_pairs:
        start_picks(best)
        for i in range(0, length, 2):
            offer_pair(best, keys[i], keys[i + 1])
        finish_picks(best, picked)
    else:
        pick_largest(keys, length, count, picked)
    for n in range(count):
        out[n, 0], out[n, 1] = as_number(key_index(picked[n], mask)), key_error(picked[n], mask)


@given(seeds, st.integers(4, 512), st.integers(1, 40), st.booleans())
def test_selection_agrees_with_argpartition(seed, length, count, by_pairs):
    count = min(count, length - 1, 5 if by_pairs else count)
    errors, out = awkward(np.random.default_rng(seed), length), Vectors(count, 2)
    keys = Vectors(length + 1)
    run_picks(table(errors), length, count, by_pairs, keys, Vectors(count + 5), out)
    for own, got in zip(errors, lanes_of(out), strict=True):
        indices, want = got[:, 0].astype(int), np.argpartition(abs(own), -count)[-count:]
        assert len(set(indices)) == count
        np.testing.assert_allclose(got[:, 1], own[indices], rtol=3e-13)
        np.testing.assert_allclose(abs(own[indices]), np.sort(abs(own[want]))[::-1], rtol=3e-13)
    assert set(lanes_of(out)[0, :, 0]) == set(np.argpartition(abs(errors[0]), -count)[-count:])


@kernel
def run_solve(system, size, out):
    eliminate(system, size, size + 2, 1e-11)
    substitute_back(system, size, size, out)
    out[size] = inverse_form(system, size, size, size + 1)


@given(seeds, st.integers(1, 25), st.booleans())
def test_solve_agrees_with_least_squares(seed, size, loses_rank):
    rng = np.random.default_rng(seed)
    designs, values = rng.normal(size=(LANES, 40, size)), rng.normal(size=(LANES, 40, 2))
    if loses_rank:
        designs[..., -1] = designs[..., 0]
    system, out = table(np.concatenate([designs, values], axis=2).mT @ designs), Vectors(size + 1)
    run_solve(system, size, out)
    for design, own, got in zip(designs, values, lanes_of(out)[..., 0], strict=True):
        fitted = design @ np.linalg.lstsq(design, own[:, 0])[0]
        np.testing.assert_allclose(design @ got[:size], fitted, rtol=0, atol=1e-10)
        np.testing.assert_allclose(got[size], fitted @ own[:, 1], rtol=0, atol=1e-10)
