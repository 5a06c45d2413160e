"""Score rows in batches, in input order, carrying each series' state from one to the next."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from rpe_fast.batch.holding import Cutoffs
from rpe_fast.batch.scoring import OutOfOrder, score_batch
from rpe_fast.batch.summary import Tally
from rpe_fast.columns import frame_of, fresh_categorical
from rpe_fast.pipeline.rows import EVERYTHING, Cursor, Rows
from rpe_fast.pipeline.sizes import STATE_COPIES, Sizes
from rpe_fast.pipeline.strategy import Stop
from rpe_fast.state.keys import among, as_keys, key_type
from rpe_fast.support.memory import size_of
from rpe_fast.support.progress import Progress
from rpe_fast.support.threads import thread_count

State = pl.DataFrame | None
Write = Callable[[pl.DataFrame, pl.DataFrame], None]
"""Takes some rows and their results."""
Output = Callable[[], contextlib.AbstractContextManager[Write]]
"""Starts the output afresh."""

ADVANCED = "_advanced"
"""A column of the state, true for the series that have had rows in this run."""
# A batch is small enough to stay in the processor's cache and to reuse the last one's memory,
# long enough in each series to pay for loading and storing its state, and has series enough to
# fill every thread's vector lanes.
BATCH_ROWS = 1 << 20
_ROWS_A_SERIES = 256
_SERIES_A_THREAD = 128


class Start(NamedTuple):
    """The state that rows start from, the bytes allowed, and whether the last state is wanted."""

    state: State
    room: int
    keep_state: bool


class Finished(NamedTuple):
    """The counts of some rows, and the state after them."""

    tally: Tally
    state: State


@dataclass(frozen=True)
class Stream:
    """Cuts rows into batches of a good size, and scores them."""

    sizes: Sizes
    threads: int | None
    progress: Progress
    cutoffs: Cutoffs

    def score(self, rows: Rows, start: Start, output: Output, whole: bool) -> Finished | Stop:
        """Score and write all the rows, or say why not. `whole` makes batches as large as fit."""
        sizes = self.sizes
        least_rows = EVERYTHING if whole else BATCH_ROWS
        most_bytes = sizes.most_batch if whole else sizes.most_batch // 3
        tally = Tally()
        state = start.state
        cursor = Cursor(rows.chunks(ids=sizes.columns.ids))
        with output() as write:
            while True:
                frame, used, series = self._next_batch(cursor, least_rows, most_bytes, state)
                keep_state = start.keep_state or not cursor.exhausted
                if series > 1 and sizes.batch(frame, series, state, keep_state) > start.room:
                    return Stop.TOO_MANY_SERIES
                try:
                    batch = score_batch(
                        used,
                        sizes.columns,
                        sizes.options,
                        state,
                        keep_state=keep_state,
                        threads=self.threads,
                        progress=self.progress.add,
                        first_row=tally.counts["rows"],
                        cutoffs=self.cutoffs,
                    )
                except OutOfOrder:
                    return Stop.OUT_OF_ORDER
                write(frame, batch.results)
                tally += batch.tally
                if batch.state is not None:
                    state = self._updated(state, batch.state)
                if cursor.exhausted:
                    return Finished(tally, state)
                del frame, used, batch

    def _next_batch(
        self, cursor: Cursor, least_rows: int, most_bytes: int, state: State
    ) -> tuple[pl.DataFrame, pl.DataFrame, int]:
        """Rows, the columns of them that scoring reads, and about how many series they are of."""
        sizes = self.sizes
        frame = cursor.take(least_rows, most_bytes // 2, sizes.row_extra // 2)
        busy = _SERIES_A_THREAD * thread_count(self.threads)
        while True:
            used = frame_of([frame[name] for name in sizes.columns.used])
            ids = [_coded(used[name]) for name in sizes.columns.ids]
            codes = _codes(ids)
            series = _count(codes)
            states = max(series * sizes.series_state, 0 if state is None else size_of(state))
            spare = min(sizes.budget.scoring - STATE_COPIES * states, sizes.most_batch)
            room = max(most_bytes, spare)
            wanted = _ROWS_A_SERIES * series
            if codes is not None and 0 < series < busy and codes.rle_id()[-1] < 2 * series:
                # Long series, one after another: reading on brings more of them.
                wanted = frame.height * busy // series
            lacking = wanted - frame.height
            left = room - sizes.rows(size_of(frame), frame.height)
            if cursor.exhausted or lacking < frame.height // 2 or left < room // 4:
                return frame, used.with_columns(ids), series
            frame = pl.concat([frame, cursor.take(lacking, left // 2, sizes.row_extra // 2)])

    def _updated(self, state: State, new: pl.DataFrame) -> pl.DataFrame:
        ids = self.sizes.columns.ids
        new = as_keys(new, ids).with_columns(pl.lit(True).alias(ADVANCED))
        if state is None:
            return new
        return pl.concat([state.filter(~among(state, new, ids)), new])


def _coded(ids: pl.Series) -> pl.Series:
    """An id column as grouping wants it, in a type that compares with the state's."""
    if ids.dtype == pl.String:
        return ids.cast(fresh_categorical())
    return ids if isinstance(ids.dtype, pl.Categorical | pl.Enum) else ids.cast(key_type(ids.dtype))


def _codes(ids: list[pl.Series]) -> pl.Series | None:
    """A number for each row that differs between series."""
    if not ids:
        return None
    codes = ids[0].alias("").to_physical()
    return codes if len(ids) == 1 and codes.dtype.is_integer() else pl.DataFrame(ids).hash_rows()


def _count(codes: pl.Series | None) -> int:
    count = 1 if codes is None else codes.approx_n_unique()
    assert isinstance(count, int)
    return count
