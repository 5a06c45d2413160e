"""A time for rows that have none: each one's number within its series."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

_BATCH_ROWS = 500_000


def numbered(rows: pl.LazyFrame, keys: list[str]) -> pl.LazyFrame:
    """Add `time`: each row's number within its series."""
    if not keys:
        return rows.with_row_index("time").cast({"time": pl.Int64})

    # A window over the whole frame would hold all of it in memory, so counts are carried along.
    def batches(
        wanted: list[str] | None, keep: pl.Expr | None, most: int | None, _size: int | None
    ) -> Iterator[pl.DataFrame]:
        names = wanted or [*schema]
        read = [name for name in schema if name != "time" and name in (*keys, *names)]
        seen = pl.DataFrame(schema={key: schema[key] for key in keys} | {"before": pl.Int64})
        for batch in rows.select(read).collect_batches(chunk_size=_BATCH_ROWS):
            if "time" in names:
                batch, seen = _with_numbers(batch, keys, seen)
            yield (batch if keep is None else batch.filter(keep)).select(names).slice(0, most)

    schema = rows.collect_schema() | {"time": pl.Int64()}
    return register_io_source(batches, schema=schema)


def _with_numbers(
    batch: pl.DataFrame, keys: list[str], seen: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A batch with its `time`, and `seen`, the rows of each series so far, brought up to date."""
    before = pl.col("before").fill_null(0)
    rows = pl.col("row").list.len()
    groups = batch.select(keys).with_row_index("row").group_by(keys).agg("row")
    groups = groups.join(seen, keys, "left", nulls_equal=True)
    places = groups.select("row", time=pl.int_ranges(before, before + rows))
    places = places.explode("row", "time", empty_as_null=False)
    time = np.empty(len(batch), np.int64)
    time[places["row"].to_numpy()] = places["time"].to_numpy()
    seen = pl.concat([seen, groups.select(*keys, before=before + rows)]).unique(keys, keep="last")
    return batch.with_columns(time=time), seen
