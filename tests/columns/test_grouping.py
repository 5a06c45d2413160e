"""The counting sort and the merge sort, against a plain stable sort."""

import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from rpe_fast.columns.grouping import group_rows
from rpe_fast.kernels.rows.grouping import NO_TIME


@given(st.lists(st.tuples(st.integers(0, 3), st.none() | st.integers(-9, 9)), max_size=80))
def test_rows_are_grouped_in_time_order_with_ties_in_row_order(rows):
    ids = pl.DataFrame({"id": [name for name, _ in rows]}, {"id": pl.Int64})
    times = np.array([NO_TIME if time is None else time for _, time in rows], np.int64)
    groups = group_rows(ids, len(rows), times, all_timed=NO_TIME not in times)
    order = np.arange(len(rows)) if groups.order is None else groups.order
    assert groups.keys.equals(ids.unique(maintain_order=True))
    for series, name in enumerate(groups.keys["id"]):
        own = sorted((t, row) for row, (i, t) in enumerate(rows) if i == name and t is not None)
        places = slice(*groups.offsets[series : series + 2])
        assert order[places].tolist() == [row for _, row in own]
        assert groups.repeated[series] == len(own) - len({time for time, _ in own})
