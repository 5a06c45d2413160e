"""Where an increment's rows lie in time, and which of them lie suspiciously far ahead."""

from typing import NamedTuple

import numpy as np
import polars as pl

from rpe_fast.batch.holding import NEVER
from rpe_fast.kernels.arrays import Ints

_MOST_BINS = 4096
_SCHEMA = {"first": pl.Int64, "last": pl.Int64, "rows": pl.Int64}
# A gap is suspect where it is this many times as long as the rows after it cover.
_SUSPECT = 10


class Timeline(NamedTuple):
    """A histogram of times, in order: the first and last time and the rows of each filled bin.

    A bin spans 2 ** `shift` ticks, the fewest that leave a few thousand bins.
    """

    bins: pl.DataFrame
    shift: int = 0

    @classmethod
    def of(cls, times: Ints) -> "Timeline":
        """The histogram of some times."""
        counts = pl.Series("first", times).value_counts(name="rows")
        return cls._coarsened(counts.select("first", last="first", rows=pl.col("rows")), 0)

    @classmethod
    def joined(cls, parts: list["Timeline"]) -> "Timeline":
        """The histogram of all their times."""
        bins = pl.concat([part.bins for part in parts])
        return cls._coarsened(bins, max(part.shift for part in parts))

    @classmethod
    def _coarsened(cls, bins: pl.DataFrame, shift: int) -> "Timeline":
        bins = bins.cast(pl.Int64).sort("first")
        first, last, rows = (bins[name].to_numpy() for name in _SCHEMA)
        if not len(first):
            return cls(bins, shift)
        # Two neighbours share a bin once the bits in which they differ are shifted out.
        differences = (first[1:] ^ first[:-1]).view(np.uint64)
        if len(differences) > _MOST_BINS:
            shift = max(
                shift, int(np.partition(differences, -_MOST_BINS)[-_MOST_BINS]).bit_length()
            )
        starts = np.flatnonzero(np.append(True, differences >> np.uint64(shift) > 0))
        merged = first[starts], np.maximum.reduceat(last, starts), np.add.reduceat(rows, starts)
        return cls(pl.DataFrame(dict(zip(_SCHEMA, merged, strict=True))), shift)

    @property
    def rows(self) -> int:
        return int(self.bins["rows"].sum())

    @property
    def start(self) -> int:
        return int(self.bins["first"][0])

    @property
    def end(self) -> int:
        return int(self.bins["last"][-1])

    @property
    def middle(self) -> int:
        """About the median time."""
        return int(self.bins["last"][self._middle_bin])

    @property
    def _middle_bin(self) -> int:
        return int(np.searchsorted(self.bins["rows"].cum_sum().to_numpy(), self.rows / 2))

    def until(self, time: int) -> "Timeline":
        """The bins up to a time."""
        return self._replace(bins=self.bins.filter(pl.col("last") <= time))

    def after(self, time: int) -> "Timeline":
        """The bins with rows later than a time."""
        return self._replace(bins=self.bins.filter(pl.col("last") > time))

    def spacing(self) -> int | None:
        """The usual distance between bins, judged from the earlier half of the rows."""
        distances = np.sort(np.diff(self.bins["first"].head(self._middle_bin + 1).to_numpy()))
        return int(distances[(len(distances) - 1) // 2]) if len(distances) else None

    def horizon(self, known: int | None, spacing: int) -> int:
        """The time after which a few rows stand far apart from the rest; NEVER if none do.

        It is no earlier than the median time, nor than `known`, the newest time so far.
        """
        settled = self.middle if known is None else max(self.middle, known)
        later = self.after(settled).bins
        ends = np.append(settled, later["last"].to_numpy()[:-1])
        gaps = later["first"].to_numpy() - ends[: later.height]
        covered = float(spacing) * np.arange(later.height, 0, -1)
        suspect = np.flatnonzero(gaps > _SUSPECT * covered)
        return int(ends[suspect[0]]) if len(suspect) else NEVER
