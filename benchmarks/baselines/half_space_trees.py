"""River's HalfSpaceTrees (Tan et al., IJCAI 2011), as it comes, on values and their changes."""

import numpy as np
from numpy.typing import NDArray


def _in_unit_range(values: NDArray[np.float64]) -> list[float]:
    """Scaled by the range so far, as River's MinMaxScaler does."""
    low, high = np.minimum.accumulate(values), np.maximum.accumulate(values)
    scaled: list[float] = ((values - low) / np.where(high > low, high - low, 1.0)).tolist()
    return scaled


def scores(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each point is scored, then learned."""
    from river.anomaly import HalfSpaceTrees

    model, found = HalfSpaceTrees(seed=0), []
    changes = np.diff(values, prepend=values[:1])
    for value, change in zip(_in_unit_range(values), _in_unit_range(changes), strict=True):
        point = {"value": value, "change": change}
        found.append(model.score_one(point))
        model.learn_one(point)
    return np.array(found)
