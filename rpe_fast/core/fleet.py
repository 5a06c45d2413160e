"""The rows that the core takes, and the results that it gives."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpe_fast.core.calendar import TimeUnits
from rpe_fast.kernels.arrays import Codes, Floats, Ints, Positions


class Periods(NamedTuple):
    """Stretches of time, each of one series or, where that is -1, of all. Both ends are inside."""

    series: Ints
    starts: Ints
    ends: Ints


class Fleet(NamedTuple):
    """The new rows of some series.

    Series i holds the places `offsets[i]:offsets[i + 1]`, in time order, and `order` leads from a
    place to a row of `values` and `times`. Rows that it does not list stay unscored.
    """

    offsets: Ints
    values: Floats  # NaN or infinite where missing
    times: Ints | None = None  # None counts rows
    order: Positions | None = None  # None where the rows are already grouped
    step: int = 0  # in the units of `times`; 0 learns it
    axis: TimeUnits = TimeUnits()
    ignored: Periods | None = None  # whose rows are never flagged or learned from


class Scores(NamedTuple):
    """The result columns by name, in the order of `Fleet.values`. An unscored row has NaN."""

    columns: dict[str, NDArray[Any]]
    absent: Ints  # for each series, the steps that the clock found no row for

    @property
    def residual(self) -> Floats:
        return self.columns["residual"]

    @property
    def expected(self) -> Floats:
        return self.columns["expected"]

    @property
    def score(self) -> Floats:
        return self.columns["score"]

    @property
    def is_anomaly(self) -> NDArray[np.bool_]:
        return self.columns["is_anomaly"]

    @property
    def status(self) -> Codes:
        return self.columns["status"]

    def part(self, rows: slice, series: range) -> "Scores":
        """The results of some rows, which are those of a run of series."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Scores(columns, self.absent[series.start : series.stop])
