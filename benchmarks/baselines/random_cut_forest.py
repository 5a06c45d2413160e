"""Random Cut Forest with the paper's settings, from `krcf`, which wraps AWS's implementation."""

import krcf
import numpy as np
from numpy.typing import NDArray


def scores(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The part of each window's anomaly score that the forest attributes to its newest point.

    The whole score stays high for as long as an anomaly is in the window, and does far worse.
    """
    forest = krcf.RandomCutForest(
        {
            "dimensions": 1,
            "shingle_size": 30,
            "internal_shingling": True,
            "num_trees": 30,
            "sample_size": 256,
            "output_after": 32,
            "random_seed": 0,
            "parallel_execution_enabled": False,
        }
    )
    found = np.zeros(len(values))
    for point, value in enumerate(values.tolist()):
        if forest.is_output_ready():
            attribution = forest.attribution([value])
            found[point] = attribution["high"][-1] + attribution["low"][-1]
        forest.update([value])
    return found
