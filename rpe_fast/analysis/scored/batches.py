"""Whole series in time order, a bounded number of rows at a time."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

_ROWS_AT_ONCE = 2_000_000


def whole_series(rows: pl.LazyFrame, series: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The rows of some series of the catalog, sorted by `series` and `at`.

    Rows of one time keep their order. Data that is too large to hold is read once, and divided
    into temporary files.
    """
    groups = series.select("series", group=pl.col("rows").cum_sum() // _ROWS_AT_ONCE)
    if groups["group"].n_unique() <= 1:
        yield _in_order(rows.collect(engine="streaming"))
        return
    group = pl.col("series").replace_strict(groups["series"], groups["group"]).alias("group")
    with tempfile.TemporaryDirectory(prefix="rpe-fast-") as folder:
        files: dict[int, list[Path]] = {}
        for count, batch in enumerate(rows.collect_batches(chunk_size=_ROWS_AT_ONCE // 2)):
            for (number,), part in batch.group_by(group):
                files.setdefault(number, []).append(Path(folder, f"{number}-{count}"))
                part.write_ipc(files[number][-1], compression="lz4")
        for number in sorted(files):
            yield _in_order(pl.concat(pl.read_ipc(path.read_bytes()) for path in files[number]))


def _in_order(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort("series", "at", maintain_order=True)
