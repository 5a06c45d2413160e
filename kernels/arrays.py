"""Names for the array types that kernels take, and the one way that they find a row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpe_fast.kernels.compiler.jit import inline

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.uint8]
Positions = NDArray[np.uint32]
Skips = NDArray[np.int32]


@inline
def row_at(order: Positions, place: int) -> Any:
    """The input row at a place in grouped order. An empty `order` means already grouped."""
    return np.uint64(order[np.uint64(place)]) if order.size else np.uint64(place)


def read_only(array: NDArray[Any], dtype: type[np.generic]) -> NDArray[Any]:
    """A contiguous, read-only view, so that every caller meets the same compiled signature."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view
