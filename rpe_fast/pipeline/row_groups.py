"""The size of the input's row groups, which decides how much memory Polars needs to read it."""

import sys
from pathlib import Path

import polars as pl

from rpe_fast.support.memory import Budget

_BEST_COMPRESSION = 1000
_USUAL_ROWS = 1 << 17
_REWRITTEN_BYTES = 34_000_000


class RowGroups:
    """Notes the largest row group among the files that it is asked about."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._largest = 0

    def are_too_large(self, path: Path) -> bool:
        """Whether a file must be rewritten in smaller groups, since Polars loads one whole."""
        if path.stat().st_size * _BEST_COMPRESSION <= self._budget.row_group_in:
            return False
        size = _largest_group(path)
        too_large = size > max(self._budget.row_group_in, _REWRITTEN_BYTES)
        self._largest = max(self._largest, _REWRITTEN_BYTES if too_large else size)
        return too_large

    def slice_rows(self, row_bytes: int) -> int | None:
        """How many rows to read in one query; None where Polars can be left to read ahead."""
        usual = min(row_bytes * _USUAL_ROWS, _REWRITTEN_BYTES)
        ahead = 4 * pl.thread_pool_size() + 2  # As many groups as a streaming query holds.
        if ahead * max(self._largest, usual) <= 2 * self._budget.row_group_in:
            return None
        return self._budget.row_group_in // 2 // row_bytes + 1


def release_arrow_memory() -> None:
    """Give back what PyArrow's allocator kept after rewriting a file."""
    if "pyarrow" in sys.modules:
        sys.modules["pyarrow"].default_memory_pool().release_unused()


def _largest_group(path: Path) -> int:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        footer = pq.read_metadata(path)
    except (pa.ArrowException, OSError, ValueError):
        return 0  # Opening the file says what is wrong with it.
    groups = map(footer.row_group, range(footer.num_row_groups))
    # A value that a dictionary shrinks to a few bits still takes 8 or 16 bytes in memory.
    return max((g.total_byte_size + 10 * g.num_rows * g.num_columns for g in groups), default=0)
