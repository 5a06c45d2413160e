"""Score any number of rows, in any order, within a memory budget.

The cheapest way is tried first: batches in input order, with each series' state carried from one
to the next. That fails if a series goes back in time, or if the states outgrow the budget. The rows
are then scored as one batch if they fit, and otherwise dealt into parts on disk, each of which is
scored in the same way. Parts share no series, unless one series is itself too long for memory:
its parts are spans of time. The kernels give the same bits wherever a series is cut.
"""

import contextlib
import functools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from rpe_fast import core
from rpe_fast.batch.scoring import OutOfOrder, result_names, score_batch
from rpe_fast.batch.summary import Tally
from rpe_fast.columns import Columns, fresh_categorical
from rpe_fast.options import Options
from rpe_fast.pipeline import partition
from rpe_fast.pipeline.rows import EVERYTHING, Cursor, Rows
from rpe_fast.pipeline.spill import SpillFile, new_file
from rpe_fast.state.keys import among, as_keys, key_type
from rpe_fast.support.memory import Budget, size_of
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
_GROUPING_BYTES = 64
_RATE_BYTES = 24
_CENSUS_BYTES = 200
_STATE_COPIES = 4
_DEEPEST = 8


class _TooManySeries(Exception):
    """The series' states do not fit in the budget."""


@dataclass(frozen=True)
class Scorer:
    """`keep` is given the state before and after, for each set of series as it is finished."""

    columns: Columns
    options: Options
    threads: int | None
    budget: Budget
    scratch: Path
    progress: Progress
    keep: Callable[[State, pl.DataFrame], None] | None = None

    def score(
        self, rows: Rows, saved: Rows | None, output: Output, depth: int = 1, stuck: bool = False
    ) -> Tally:
        """Write the results in the rows' order, and tally them, with a count of "series".

        Rows are `stuck` where splitting by series has stopped making them fewer.
        """
        try:
            with self.progress.attempt():
                return self._together(rows, saved, output, depth, stuck or not self.columns.ids)
        except OutOfOrder:
            fewest = 2
        except _TooManySeries:
            fewest = 16
        return self._by_series(rows, saved, output, depth, fewest)

    def _together(
        self, rows: Rows, saved: Rows | None, output: Output, depth: int, stuck: bool
    ) -> Tally:
        """Score with all the series' states in memory."""
        before, room = None, self.budget.scoring
        if not self.columns.ids or depth >= _DEEPEST:
            room = EVERYTHING
        if saved is not None and saved.height:
            if _STATE_COPIES * saved.nbytes > room:
                raise _TooManySeries
            before = pl.concat(saved.chunks()).with_columns(pl.lit(False).alias(ADVANCED))
        run = _Pass(before, room - (saved.nbytes if saved else 0), self.keep is not None)
        tally, after = self._carry(rows, run, output, whole_first=depth > 1, may_sort=stuck)
        if self.keep is not None and after is not None:
            self.keep(before, after)
        return Tally(tally.counts + Counter(series=len(tally.series)), tally.examples)

    def _carry(
        self, rows: Rows, run: "_Pass", output: Output, whole_first: bool, may_sort: bool
    ) -> tuple[Tally, State]:
        fits = self._cost(rows.nbytes, rows.height) <= self._most_batch
        if not (fits and whole_first):
            try:
                return self._stream(rows, run, output, BATCH_ROWS, self._most_batch // 3)
            except (OutOfOrder, _TooManySeries) as cause:
                if not fits and not (may_sort and isinstance(cause, OutOfOrder)):
                    raise
        if fits:
            try:
                return self._stream(rows, run, output, EVERYTHING, self._most_batch)
            except OutOfOrder:  # The rows were wider than they first seemed.
                if not may_sort:
                    raise
        return self._by_time(rows, run, output)

    def _stream(
        self, rows: Rows, run: "_Pass", output: Output, least_rows: int, most_bytes: int
    ) -> tuple[Tally, State]:
        tally, state = Tally(), run.state
        cursor = Cursor(rows.chunks(ids=self.columns.ids))
        with self.progress.attempt(), output() as write:
            while True:
                frame, used, series = self._next_batch(cursor, least_rows, most_bytes, state)
                keep_state = run.keep_state or not cursor.exhausted
                if series > 1 and self._needs(frame, series, state, keep_state) > run.room:
                    raise _TooManySeries
                batch = score_batch(
                    used,
                    self.columns,
                    self.options,
                    state,
                    keep_state=keep_state,
                    threads=self.threads,
                    progress=self.progress.add,
                    first_row=tally.counts["rows"],
                )
                write(frame, batch.results)
                tally += batch.tally
                if batch.state is not None:
                    state = self._updated(state, batch.state)
                if cursor.exhausted:
                    return tally, state
                del frame, used, batch

    def _next_batch(
        self, cursor: Cursor, least_rows: int, most_bytes: int, state: State
    ) -> tuple[pl.DataFrame, pl.DataFrame, int]:
        """Rows, the columns of them that scoring reads, and about how many series they are of."""
        frame = cursor.take(least_rows, most_bytes // 2, self._extra // 2)
        busy = _SERIES_A_THREAD * thread_count(self.threads)
        while True:
            used = pl.DataFrame([frame[name] for name in self.columns.used])
            ids = [_coded(used[name]) for name in self.columns.ids]
            codes = _codes(ids)
            series = _count(codes)
            states = max(series * self._state_bytes, 0 if state is None else size_of(state))
            spare = min(self.budget.scoring - _STATE_COPIES * states, self._most_batch)
            wanted, room = _ROWS_A_SERIES * series, max(most_bytes, spare)
            if codes is not None and 0 < series < busy and codes.rle_id()[-1] < 2 * series:
                # Long series, one after another: reading on brings more of them.
                wanted = frame.height * busy // series
            lacking, left = wanted - frame.height, room - self._cost(size_of(frame), frame.height)
            if cursor.exhausted or lacking < frame.height // 2 or left < room // 4:
                return frame, used.with_columns(ids), series
            frame = pl.concat([frame, cursor.take(lacking, left // 2, self._extra // 2)])

    def _updated(self, state: State, new: pl.DataFrame) -> pl.DataFrame:
        new = as_keys(new, self.columns.ids).with_columns(pl.lit(True).alias(ADVANCED))
        if state is None:
            return new
        return pl.concat([state.filter(~among(state, new, self.columns.ids)), new])

    def _by_series(
        self, rows: Rows, saved: Rows | None, output: Output, depth: int, fewest: int
    ) -> Tally:
        cost = self._cost(rows.nbytes, rows.height) + _STATE_COPIES * (saved.nbytes if saved else 0)
        route = partition.by_series(self.columns.ids, self._parts(cost, fewest), seed=depth)
        parts, states, tally = self._deal(rows, route), None, Tally()
        if saved is not None:
            states = partition.deal(self._blocks(saved.chunks()), route, self.scratch)
        results = [SpillFile(new_file(self.scratch)) for _ in parts]
        for index, part in enumerate(parts):
            own = states[index] if states else None
            if part.height or (own and own.height):
                into = functools.partial(self._spooled, results[index], route)
                tally += self.score(part, own, into, depth + 1, 2 * part.height > rows.height)
            for spool in filter(None, (part, own)):
                spool.delete()
        self._gather(rows, route, results, output)
        return tally

    def _by_time(self, rows: Rows, run: "_Pass", output: Output) -> tuple[Tally, State]:
        spans = self._parts(self._cost(rows.nbytes, rows.height), 2)
        route = partition.by_time(rows, self.columns, min(spans, partition.MOST_PARTS // 2))
        parts, tally, state = self._deal(rows, route), Tally(), run.state
        results = [SpillFile(new_file(self.scratch)) for _ in parts]
        for part, result in zip(parts, results, strict=True):
            if part.height:
                into = functools.partial(self._spooled, result, route)
                onward = _Pass(state, run.room, keep_state=True)
                counted, state = self._carry(part, onward, into, whole_first=True, may_sort=True)
                tally += counted
            part.delete()
        self._gather(rows, route, results, output)
        return tally, state

    def _deal(self, rows: Rows, route: partition.Route) -> list[SpillFile]:
        with self.progress.stage("Splitting the input", rows.height):
            blocks = self.progress.counted(self._blocks(rows.chunks(self.columns.used)))
            return partition.deal(partition.checked(blocks, self.columns), route, self.scratch)

    def _gather(
        self, rows: Rows, route: partition.Route, results: list[SpillFile], output: Output
    ) -> None:
        with self.progress.stage("Writing", rows.height), output() as write:
            blocks = self.progress.counted(self._blocks(rows.chunks(), self._result_bytes))
            for frame, own in partition.gather(blocks, route, results):
                write(frame, own)
        for spool in results:
            spool.delete()

    @contextlib.contextmanager
    def _spooled(self, spool: SpillFile, route: partition.Route) -> Iterator[Write]:
        """An output of results alone. Gathering holds a piece of every part at once."""
        spool.delete()
        spool.pieces.clear()
        yield lambda _, results: spool.append(results, self.budget.block // route.parts)

    def _blocks(self, chunks: Iterator[pl.DataFrame], extra: int = 0) -> Iterator[pl.DataFrame]:
        return Cursor(chunks).blocks(self.budget.block, partition.ROUTING_BYTES + extra)

    def _parts(self, cost: int, fewest: int) -> int:
        """Enough parts that each is very likely to fit in one batch."""
        return min(max(2 * cost // self._most_batch + 1, fewest), partition.MOST_PARTS)

    def _needs(self, frame: pl.DataFrame, series: int, state: State, keep_state: bool) -> int:
        """Bytes to score a batch: its rows, the state, a copy of some of that, and the new."""
        held = 0 if state is None else size_of(state)
        each = self._state_bytes
        if not keep_state:
            each = 2 * core.state_bytes(self.options, kept=False)
        new = series * (each + _CENSUS_BYTES)
        return self._cost(size_of(frame), frame.height) + 2 * held + new

    def _cost(self, nbytes: int, height: int) -> int:
        """Bytes that rows take while they are scored and as many before them are written."""
        return 2 * nbytes + self._extra * height

    @property
    def _state_bytes(self) -> int:
        return core.state_bytes(self.options) * len(self.columns.values)

    @property
    def _most_batch(self) -> int:
        return self.budget.scoring * 3 // 4

    @property
    def _result_bytes(self) -> int:
        return len(self.columns.values) * (8 * len(result_names(self.options)) - 12)

    @property
    def _extra(self) -> int:
        return _GROUPING_BYTES + 2 * self._result_bytes + _RATE_BYTES * self.options.counter


@dataclass(frozen=True)
class _Pass:
    """The state that rows start from, the bytes allowed, and whether the last state is wanted."""

    state: State
    room: int
    keep_state: bool


def _coded(ids: pl.Series) -> pl.Series:
    """An id column as grouping wants it, in a type that compares with the state's."""
    if ids.dtype == pl.String:
        return ids.cast(fresh_categorical())
    return ids if isinstance(ids.dtype, pl.Categorical | pl.Enum) else ids.cast(key_type(ids.dtype))


def _codes(ids: list[pl.Series]) -> pl.Series | None:
    """A number for each row that differs between series."""
    if not ids:
        return None
    codes = ids[0].to_physical()
    return codes if len(ids) == 1 and codes.dtype.is_integer() else pl.DataFrame(ids).hash_rows()


def _count(codes: pl.Series | None) -> int:
    count = 1 if codes is None else codes.approx_n_unique()
    assert isinstance(count, int)
    return count
