"""Generated series of the kinds that trouble numerical code."""

import numpy as np
from hypothesis import strategies as st

from rpe_fast.demo.synthetic import paper_signal


def spiky(rng, length):
    return paper_signal(rng, 1, length)[0] + (rng.random(length) < 0.02) * rng.normal(0, 8, length)


def _with_flat_stretch(rng, length):
    series = spiky(rng, length)
    start = rng.integers(length)
    series[start : start + rng.integers(length)] = rng.choice([0.0, 3.0])
    return series


def _equal_pairs(rng, length):
    """Sines of one amplitude, whose eigenvalues all nearly agree."""
    waves = np.sin(2 * np.pi * np.arange(length)[:, None] / [5, 10, 15]).sum(axis=1)
    return waves + rng.normal(0, rng.choice([0, 1e-9, 1e-3]), length)


KINDS = {
    "spiky": spiky,
    "noise": lambda rng, length: rng.normal(size=length),
    "walk": lambda rng, length: 1000 + rng.normal(size=length).cumsum(),
    "ties": lambda rng, length: rng.integers(-2, 3, length).astype(float),
    "sparse": lambda rng, length: (rng.random(length) < 0.03).astype(float),
    "constant": lambda rng, length: np.full(length, rng.choice([0.0, 7.0])),
    "flat stretch": _with_flat_stretch,
    "equal pairs": _equal_pairs,
}

generators = st.integers(0, 2**32).map(np.random.default_rng)


def any_series(rng, length):
    return KINDS[rng.choice(list(KINDS))](rng, length)


@st.composite
def model_options(draw, most_window=40):
    """A valid mix of the options that shape the model."""
    window = draw(st.integers(4, most_window))
    outliers = draw(st.integers(0, min(window - 2, 12)))
    return {
        "window": window,
        "max_outliers": outliers,
        "max_rank": draw(st.integers(1, 14)),
        "rank": draw(st.none() | st.integers(1, min(window - outliers - 1, 14))),
        "rank_rule": draw(st.sampled_from(["eigenvalue", "singular", "frobenius"])),
        "warmup": draw(st.integers(window, 3 * window + 20)),
        "max_train": draw(st.integers(window, 5 * window + 20)),
        "retrain_every": draw(st.sampled_from([1, 7, 33, 100, 300])),
        "trim_percent": draw(st.sampled_from([0, 1, 5, 20])),
        "freeze_after": draw(st.none() | st.integers(0, 200)),
    }
