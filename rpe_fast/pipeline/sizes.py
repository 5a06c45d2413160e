"""How many bytes scoring takes, and so how large a batch may be and how many parts are needed."""

from dataclasses import dataclass

import polars as pl

from rpe_fast import core
from rpe_fast.batch.scoring import result_names
from rpe_fast.columns import Columns
from rpe_fast.options import Options
from rpe_fast.pipeline.partition import MOST_PARTS
from rpe_fast.support.memory import Budget, size_of

STATE_COPIES = 4
"""While a batch is scored: the loaded state, the carried one, the batch's share, and the new."""
_GROUPING_BYTES = 64
_RATE_BYTES = 24
_CENSUS_BYTES = 200


@dataclass(frozen=True)
class Sizes:
    """Estimates for one job's columns and options."""

    columns: Columns
    options: Options
    budget: Budget

    @property
    def most_batch(self) -> int:
        """The bytes that one batch may take."""
        return self.budget.scoring * 3 // 4

    @property
    def series_state(self) -> int:
        """The most bytes in one series' state, for all its value columns."""
        return core.state_bytes(self.options) * len(self.columns.values)

    @property
    def row_results(self) -> int:
        """The bytes in one row's results."""
        return len(self.columns.values) * (8 * len(result_names(self.options)) - 12)

    @property
    def row_extra(self) -> int:
        """The bytes that scoring adds to one row."""
        rates = _RATE_BYTES * self.options.counter
        if self.options.counters:  # Counters and gauges each get results of their own at first.
            rates = _RATE_BYTES + self.row_results
        return _GROUPING_BYTES + 2 * self.row_results + rates

    def rows(self, nbytes: int, height: int) -> int:
        """Bytes that rows take while they are scored and as many before them are written."""
        return 2 * nbytes + self.row_extra * height

    def batch(
        self, frame: pl.DataFrame, series: int, state: pl.DataFrame | None, keep_state: bool
    ) -> int:
        """Bytes to score a batch: its rows, the state, a copy of some of that, and the new."""
        held = 0 if state is None else size_of(state)
        each = self.series_state
        if not keep_state:
            each = 2 * core.state_bytes(self.options, kept=False)
        new = series * (each + _CENSUS_BYTES)
        return self.rows(size_of(frame), frame.height) + 2 * held + new

    def parts(self, nbytes: int, fewest: int) -> int:
        """Enough parts that each is very likely to fit in one batch."""
        return min(max(2 * nbytes // self.most_batch + 1, fewest), MOST_PARTS)
