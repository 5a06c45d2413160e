"""Which rows belong to which series, in time order, without moving the rows."""

from typing import NamedTuple

import numpy as np
import polars as pl

from rpe_fast.columns import Columns, fresh_categorical
from rpe_fast.columns.labels import canonical, first_rows, may_vary
from rpe_fast.columns.roles import frame_of
from rpe_fast.columns.times import ticks
from rpe_fast.columns.values import is_text
from rpe_fast.errors import InputError
from rpe_fast.kernels.arrays import Ints, Positions, read_only
from rpe_fast.kernels.rows import grouping as kernels

MAX_ROWS = 2**32 - 2
_NO_TIMES = read_only(np.empty(0), np.int64)


class Groups(NamedTuple):
    """Series in order of first appearance. Rows without a time are in none of them."""

    keys: pl.DataFrame
    """The id columns, a row for each series; no columns where there is no id."""
    offsets: Ints
    order: Positions | None
    """Place to input row; None where the rows are already grouped and in order."""
    latest: Ints
    repeated: Ints
    reordered: Ints


class Grouped(NamedTuple):
    """A frame's id columns, its times in ticks, the rows that have none, and its series."""

    ids: pl.DataFrame
    times: Ints | None
    untimed: Positions
    groups: Groups


def group_frame(frame: pl.DataFrame, columns: Columns, first_row: int = 0) -> Grouped:
    """Read a frame's times and group its rows. Messages count rows from `first_row`."""
    times = None
    untimed = np.empty(0, np.uint32)
    if columns.time is not None:
        stamps = ticks(frame[columns.time], columns, first_row)
        if stamps.has_nulls():
            untimed = stamps.is_null().arg_true().to_numpy()
            stamps = stamps.fill_null(kernels.NO_TIME)
        times = stamps.to_numpy()
    ids = frame_of([frame[name] for name in columns.ids])
    return Grouped(ids, times, untimed, group_rows(ids, frame.height, times, not untimed.size))


def group_rows(ids: pl.DataFrame, rows: int, times: Ints | None, all_timed: bool = True) -> Groups:
    """Group rows by `ids`. Unless `all_timed`, some of `times` are NO_TIME."""
    if rows > MAX_ROWS:
        raise InputError(f"{rows:,} rows are too many to score at once: use score_file")
    codes, size = _codes(ids, rows)
    stamps = _NO_TIMES if times is None else read_only(times, np.int64)
    numbers = np.zeros(size, np.uint32)
    census = np.zeros((min(size, rows), kernels.CENSUS_SIZE), np.int64)
    count, runs = kernels.take_census(codes, stamps, numbers, census)
    census = census[:count]
    offsets = np.zeros(count + 1, np.int64)
    np.cumsum(census[:, kernels.ROWS], out=offsets[1:])

    order = None
    reordered = census[:, kernels.REORDERED]
    if runs > count or not all_timed or reordered.any():
        order = np.empty(offsets[-1], np.uint32)
        gaps = _NO_TIMES if all_timed else stamps
        kernels.place_rows(codes, gaps, numbers, offsets[:-1].copy(), order)
        if reordered.any():
            room = 2 * census[reordered > 0, kernels.ROWS].max()
            scratch = np.empty(room, np.int64), np.empty(room, np.uint32)
            kernels.sort_by_time(stamps, offsets, order, census, *scratch)
    keys = plain_ids(ids[census[:, kernels.FIRST]]) if ids.width else pl.DataFrame()
    return Groups(
        keys, offsets, order, census[:, kernels.LATEST], census[:, kernels.REPEATED], reordered
    )


def plain_ids(ids: pl.DataFrame) -> pl.DataFrame:
    """Ids as they compare across frames and processes: canonical, and categories as their text."""
    columns = (own.cast(pl.String) if is_text(own.dtype) else own for own in ids)
    return frame_of([canonical(column) for column in columns])


def _codes(ids: pl.DataFrame, rows: int) -> tuple[Positions, int]:
    """A number for each row that is equal where the ids are, and a bound on those numbers."""
    if ids.width == 0 or rows == 0:
        return read_only(np.zeros(rows, np.uint32), np.uint32), 1
    limit = min(rows + 2**16, MAX_ROWS)
    codes, size = _column_codes(ids.to_series(), limit)
    for column in ids.get_columns()[1:]:
        more, factor = _column_codes(column, limit)
        wide = pl.UInt32 if size * factor <= MAX_ROWS else pl.UInt64
        codes, size = _column_codes(codes.cast(wide) * factor + more.cast(wide), limit)
    return read_only(codes.to_numpy(), np.uint32), size


def _column_codes(column: pl.Series, limit: int) -> tuple[pl.Series, int]:
    column = column.alias("")
    if column.dtype == pl.String:
        column = column.cast(fresh_categorical())
    if may_vary(column):
        first = first_rows(column)
        distinct = first.unique().sort()
        merged = first_rows(canonical(column.gather(distinct)))
        return merged.gather(distinct.search_sorted(first)), len(distinct)
    column = column.to_physical()
    if column.dtype.is_integer() and column.null_count() < len(column):
        low, high = column.min(), column.max()
        assert isinstance(low, int) and isinstance(high, int)
        if low < 0 and high - low < limit and column.dtype != pl.Int128:
            column, low, high = column.cast(pl.Int64) - low, 0, high - low
        elif low > 0 and high >= limit > high - low:
            column, low, high = column - low, 0, high - low
        if low >= 0 and high < limit:
            return column.cast(pl.UInt32).fill_null(high + 1), high + 2
    return first_rows(column), len(column)
