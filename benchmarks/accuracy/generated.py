"""Generated series: the paper's scenarios with an offset, and series with no anomaly."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.accuracy.measures import START, Floats
from benchmarks.max_f1 import accuracy_by_series
from benchmarks.scenarios import generate
from rpe_fast import Options
from rpe_fast.core import Fleet, advance
from rpe_fast.demo.synthetic import paper_signal

OFFSET = 50.0
Shape = tuple[int, int]


def _sine(rng: np.random.Generator, shape: Shape, period: int, noise: float) -> Floats:
    return np.sin(2 * np.pi * np.arange(shape[1]) / period) + rng.normal(0, noise, shape)


QUIET: dict[str, Callable[[np.random.Generator, Shape], Floats]] = {
    "Sine, period 24": lambda rng, shape: _sine(rng, shape, 24, 0.02),
    "Sine, period 288": lambda rng, shape: _sine(rng, shape, 288, 0.05),
    "The paper's signal": lambda rng, shape: paper_signal(rng, *shape) + OFFSET,
    "White noise": lambda rng, shape: rng.normal(size=shape),
    "Random walk": lambda rng, shape: rng.normal(size=shape).cumsum(axis=1),
    "1 in 3% of rows, else 0": lambda rng, shape: (rng.random(shape) < 0.03).astype(float),
    "Poisson, mean 0.1": lambda rng, shape: rng.poisson(0.1, shape).astype(float),
    "Poisson, mean 3": lambda rng, shape: rng.poisson(3, shape).astype(float),
    "Exponential": lambda rng, shape: rng.exponential(size=shape),
    "Log-normal, σ 0.5": lambda rng, shape: rng.lognormal(0, 0.5, shape),
    "Log-normal, σ 1": lambda rng, shape: rng.lognormal(0, 1, shape),
    "Student's t, 3 degrees": lambda rng, shape: rng.standard_t(3, shape),
}


def scores_of(values: Floats, **options: Any) -> Floats:
    """The `score` of each point, one series a row."""
    fleet = Fleet(np.arange(len(values) + 1) * values.shape[1], values.ravel())
    return advance(Options.from_preset(**options), fleet)[0].score.reshape(values.shape)


def scenario_f1(name: str, series: int = 400, **options: Any) -> Floats:
    """The max-F1 of each series of a scenario."""
    values, labels = generate(name, series)
    return accuracy_by_series(scores_of(values + OFFSET, **options), labels)[:, 0]


def false_alarms(name: str, shape: Shape = (100, 5000), **options: Any) -> float:
    """Flags in 1,000 scored rows."""
    scores = scores_of(QUIET[name](np.random.default_rng(0), shape), **options)[:, START:]
    return 1000 * float(np.mean(scores > Options.from_preset(**options).threshold))
