"""Arrays into lanes, and back."""

import numpy as np

from rpe_fast.kernels.compiler.lanes import Vectors


def table(lanes, spare=0):
    """`Vectors` from an array whose first axis is the lane."""
    lanes = np.asarray(lanes, float)
    lanes = lanes[..., None] if lanes.ndim == 2 else lanes
    made = Vectors(lanes.shape[1] + spare, lanes.shape[2])
    made.array[: lanes.shape[1]] = np.moveaxis(lanes, 0, -1)
    return made


def lanes_of(vectors):
    return np.moveaxis(vectors.array, -1, 0)
