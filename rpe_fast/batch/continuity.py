"""Where a batch meets the rows that its series have had before."""

import numpy as np

from rpe_fast.columns.grouping import Groups
from rpe_fast.kernels.arrays import Ints, Positions


class OutOfOrder(Exception):
    """A batch goes back in time before rows that an earlier batch of this run has scored."""


def without_stale(
    groups: Groups, times: Ints, watermark: Ints
) -> tuple[Ints, Positions | None, Positions]:
    """Offsets and order of the rows after each series' watermark, and the other rows."""
    offsets = groups.offsets
    order = groups.order
    filled, earliest = _earliest(offsets, order, times)
    if not (earliest <= watermark[filled]).any():
        return offsets, order, np.empty(0, np.uint32)
    if order is None:
        order = np.arange(offsets[-1], dtype=np.uint32)
    fresh = times[order] > np.repeat(watermark, np.diff(offsets))
    sizes = np.zeros_like(offsets)
    sizes[filled + 1] = np.add.reduceat(fresh, offsets[filled], dtype=np.int64)
    return np.cumsum(sizes), order[fresh], order[~fresh]


def _earliest(offsets: Ints, order: Positions | None, times: Ints) -> tuple[Ints, Ints]:
    """The series that have rows, and the time of the first row of each."""
    filled = np.flatnonzero(np.diff(offsets))
    return filled, times[offsets[filled] if order is None else order[offsets[filled]]]


def check_continuity(offsets: Ints, order: Positions | None, times: Ints, last: Ints) -> Ints:
    """Check that each series carries on in order. Returns those that repeat their `last` time."""
    filled, earliest = _earliest(offsets, order, times)
    if (earliest < last[filled]).any():
        raise OutOfOrder
    repeats: Ints = filled[earliest == last[filled]]
    return repeats
