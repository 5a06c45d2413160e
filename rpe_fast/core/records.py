"""What series remember: for each stage, a record of numbers for each series."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpe_fast.kernels.arrays import Ints


class Records(NamedTuple):
    """Series i has `values[offsets[i]:offsets[i + 1]]`. An empty record is a new series."""

    values: NDArray[Any]
    offsets: Ints

    @classmethod
    def of_sizes(cls, sizes: Ints, dtype: DTypeLike) -> "Records":
        """Records that are still to be filled."""
        offsets = offsets_of(sizes)
        return cls(np.empty(offsets[-1], dtype), offsets)

    @classmethod
    def empty(cls, series: int, dtype: DTypeLike) -> "Records":
        """The records of series that have seen nothing."""
        return cls(np.empty(0, dtype), np.zeros(series + 1, np.int64))

    @classmethod
    def of_table(cls, table: NDArray[Any]) -> "Records":
        """A record for each row of a table."""
        return cls(table.ravel(), np.arange(len(table) + 1) * table.shape[1])

    @classmethod
    def stack(cls, parts: Sequence["Records"]) -> "Records":
        """The series of all the parts, in turn."""
        sizes = np.concatenate([part.sizes for part in parts])
        return cls(np.concatenate([part.values for part in parts]), offsets_of(sizes))

    @property
    def sizes(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    def table(self, blank: NDArray[Any]) -> NDArray[Any]:
        """Records of one size as a new table, with the row `blank` for a new series."""
        table = np.empty((len(self.offsets) - 1, len(blank)), blank.dtype)
        resumed = self.sizes > 0
        table[~resumed] = blank
        if self.values.size:
            table[resumed] = self.values.reshape(-1, len(blank))
        return table

    def entries(self, index: int) -> NDArray[Any]:
        """One entry of each record; 0 for a new series."""
        entries = np.zeros(len(self.offsets) - 1, self.values.dtype)
        resumed = self.sizes > 0
        entries[resumed] = self.values[self.offsets[:-1][resumed] + index]
        return entries

    def part(self, series: range) -> "Records":
        """The records of a run of series."""
        offsets = self.offsets[series.start : series.stop + 1]
        return Records(self.values[offsets[0] : offsets[-1]], offsets - offsets[0])


States = Mapping[str, Records]
"""By the name of the stage. A stage that is left out has seen nothing."""


def offsets_of(sizes: Ints) -> Ints:
    """Where each of some ragged items starts, and where the last ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets
