"""Generated series, for the demo, the tests and the benchmarks."""

import numpy as np
from numpy.typing import NDArray

# The weight of each cosine, and the range that its period is drawn from.
_COSINES = ((2.0, 40, 70), (1.6, 20, 40), (1.2, 10, 20), (0.8, 2, 6))


def paper_signal(
    rng: np.random.Generator, series: int, length: int, noise: float = 0.1
) -> NDArray[np.float64]:
    """The paper's seasonal signal, one series a row: four random cosines and Gaussian noise."""
    steps = np.arange(length)
    signal = np.zeros((series, length))
    for weight, shortest, longest in _COSINES:
        period = rng.uniform(shortest, longest, (series, 1))
        phase = rng.uniform(0, 2 * np.pi, (series, 1))
        signal += weight * np.cos(2 * np.pi / period * steps + phase)
    signal += rng.normal(0, noise, signal.shape)
    return signal
