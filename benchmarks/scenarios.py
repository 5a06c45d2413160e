"""The paper's four synthetic scenarios: its signal, with 4% of the points made anomalous."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpe_fast.demo.synthetic import paper_signal

LENGTH = 300
TRAINING = 100
ANOMALOUS = 12


class Scenario(NamedTuple):
    amplitude: float  # in units of f, the series' spread
    run: int


SCENARIOS = {
    "amplitude f": Scenario(1.0, 1),
    "amplitude f/2": Scenario(0.5, 1),
    "runs of 2": Scenario(1 / 1.5, 2),
    "runs of 4": Scenario(1 / 1.5, 4),
}


def spread(values: NDArray[np.float64]) -> float:
    """The paper's f: from the 10th to the 90th percentile."""
    return float(np.ptp(np.quantile(values, [0.1, 0.9])))


def generate(
    name: str, series: int, seed: int = 0, *, sign_per_point: bool = False
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Values and labels, one series a row. Runs fall anywhere, training included, but apart."""
    amplitude, run = SCENARIOS[name]
    values = np.empty((series, LENGTH))
    labels = np.zeros((series, LENGTH), bool)
    runs = ANOMALOUS // run
    for index in range(series):
        # A generator for each series, so that fewer series are the first of more.
        rng = np.random.default_rng([seed, index])
        values[index] = paper_signal(rng, 1, LENGTH)[0]
        gaps = np.sort(rng.choice(LENGTH - ANOMALOUS + 1, runs, replace=False))
        points = (gaps + run * np.arange(runs))[:, None] + np.arange(run)
        signs = rng.choice([-1, 1], (runs, run if sign_per_point else 1))
        values[index, points] += signs * amplitude * spread(values[index])
        labels[index, points] = True
    return values, labels
