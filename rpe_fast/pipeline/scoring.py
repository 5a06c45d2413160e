"""Score any number of rows, in any order, within a memory budget.

Strategies are tried in the order that `next_strategy` gives. The two that split the rows score each
part in the same way. The kernels give the same bits wherever a series is cut.
"""

import contextlib
import functools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from rpe_fast.batch.summary import Tally
from rpe_fast.columns import Columns
from rpe_fast.pipeline import partition
from rpe_fast.pipeline.rows import EVERYTHING, Cursor, Rows
from rpe_fast.pipeline.sizes import STATE_COPIES, Sizes
from rpe_fast.pipeline.spill import SpillFile, new_file
from rpe_fast.pipeline.strategy import Situation, Stop, Strategy, next_strategy
from rpe_fast.pipeline.stream import ADVANCED, Finished, Output, Start, State, Stream, Write
from rpe_fast.support.progress import Progress
from rpe_fast.support.threads import run_tasks, thread_count

_DEEPEST = 8
_FEWEST_PARTS = {Stop.OUT_OF_ORDER: 2, Stop.TOO_MANY_SERIES: 16}


@dataclass(frozen=True)
class Scorer:
    """`keep` is given the state before and after, for each set of series as it is finished."""

    stream: Stream
    scratch: Path
    keep: Callable[[State, pl.DataFrame], None] | None = None

    @property
    def sizes(self) -> Sizes:
        return self.stream.sizes

    @property
    def columns(self) -> Columns:
        return self.sizes.columns

    @property
    def progress(self) -> Progress:
        return self.stream.progress

    def score(
        self, rows: Rows, saved: Rows | None, output: Output, depth: int = 1, skewed: bool = False
    ) -> Tally:
        """Write the results in the rows' order, and tally them, with a count of "series"."""
        result = self._together(rows, saved, output, depth, skewed)
        if isinstance(result, Stop):
            return self._by_series(rows, saved, output, depth, _FEWEST_PARTS[result])
        return result

    def _together(
        self, rows: Rows, saved: Rows | None, output: Output, depth: int, skewed: bool
    ) -> Tally | Stop:
        """Score with all the series' states in memory, or say why they must be split."""
        can_split = self.columns.ids and depth < _DEEPEST
        room = self.sizes.budget.scoring if can_split else EVERYTHING
        saved_bytes = saved.nbytes if saved else 0
        situation = Situation(
            rows_fit=self._fits(rows),
            state_fits=STATE_COPIES * saved_bytes <= room,
            is_part=depth > 1,
            skewed=skewed or not self.columns.ids,
        )
        before = None
        if situation.state_fits and saved is not None and saved.height:
            before = self._loaded(saved)
        start = Start(before, room - saved_bytes, self.keep is not None)
        result = self._in_turn(rows, start, output, situation)
        if isinstance(result, Stop):
            return result
        tally, after = result
        if self.keep is not None and after is not None:
            self.keep(before, after)
        return Tally(tally.counts + Counter(series=len(tally.series)), tally.examples)

    def _loaded(self, saved: Rows) -> pl.DataFrame:
        threads = thread_count(self.stream.threads)
        parts = run_tasks(lambda own: pl.concat(own.chunks()), saved.slices(threads), threads)
        return pl.concat(parts).with_columns(pl.lit(False).alias(ADVANCED))

    def _in_turn(
        self, rows: Rows, start: Start, output: Output, situation: Situation
    ) -> Finished | Stop:
        """Try strategies until one finishes, or only a split by series is left."""
        result: Finished | Stop = Stop.TOO_MANY_SERIES
        strategy = next_strategy(situation)
        while strategy is not Strategy.BY_SERIES:
            done = self.progress.mark()
            if strategy is Strategy.BY_TIME:
                result = self._by_time(rows, start, output)
            else:
                result = self.stream.score(rows, start, output, whole=strategy is Strategy.WHOLE)
            if isinstance(result, Finished):
                break
            self.progress.rewind(done)
            strategy = next_strategy(situation, strategy, result)
        return result

    def _by_series(
        self, rows: Rows, saved: Rows | None, output: Output, depth: int, fewest: int
    ) -> Tally:
        saved_bytes = saved.nbytes if saved else 0
        nbytes = self.sizes.rows(rows.nbytes, rows.height) + STATE_COPIES * saved_bytes
        route = partition.by_series(self.columns.ids, self.sizes.parts(nbytes, fewest), seed=depth)
        parts = self._split(rows, route)
        states = None
        if saved is not None:
            states = partition.split(self._blocks(saved.chunks()), route, self.scratch)
        results = [SpillFile(new_file(self.scratch)) for _ in parts]
        tally = Tally()
        for index, part in enumerate(parts):
            own = states[index] if states else None
            if part.height or (own and own.height):
                into = functools.partial(self._spilled, results[index], route)
                tally += self.score(part, own, into, depth + 1, 2 * part.height > rows.height)
            for spill in filter(None, (part, own)):
                spill.delete()
        self._gather(rows, route, results, output)
        return tally

    def _by_time(self, rows: Rows, start: Start, output: Output) -> Finished | Stop:
        spans = self.sizes.parts(self.sizes.rows(rows.nbytes, rows.height), 2)
        route = partition.by_time(rows, self.columns, min(spans, partition.MOST_PARTS // 2))
        parts = self._split(rows, route)
        results = [SpillFile(new_file(self.scratch)) for _ in parts]
        tally = Tally()
        state = start.state
        for part, spill in zip(parts, results, strict=True):
            if part.height:
                into = functools.partial(self._spilled, spill, route)
                situation = Situation(self._fits(part), is_part=True, skewed=True)
                result = self._in_turn(part, Start(state, start.room, True), into, situation)
                if isinstance(result, Stop):
                    return result
                tally += result.tally
                state = result.state
            part.delete()
        self._gather(rows, route, results, output)
        return Finished(tally, state)

    def _fits(self, rows: Rows) -> bool:
        return self.sizes.rows(rows.nbytes, rows.height) <= self.sizes.most_batch

    def _split(self, rows: Rows, route: partition.Route) -> list[SpillFile]:
        with self.progress.stage("Splitting the input", rows.height):
            blocks = self.progress.counted(self._blocks(rows.chunks(self.columns.used)))
            return partition.split(partition.checked(blocks, self.columns), route, self.scratch)

    def _gather(
        self, rows: Rows, route: partition.Route, results: list[SpillFile], output: Output
    ) -> None:
        with self.progress.stage("Writing", rows.height), output() as write:
            blocks = self.progress.counted(self._blocks(rows.chunks(), self.sizes.row_results))
            for frame, own in partition.gather(blocks, route, results):
                write(frame, own)
        for spill in results:
            spill.delete()

    @contextlib.contextmanager
    def _spilled(self, spill: SpillFile, route: partition.Route) -> Iterator[Write]:
        """An output of results alone. Gathering holds a piece of every part at once."""
        spill.delete()
        spill.pieces.clear()
        yield lambda _, results: spill.append(results, self.sizes.budget.block // route.parts)

    def _blocks(self, chunks: Iterator[pl.DataFrame], extra: int = 0) -> Iterator[pl.DataFrame]:
        return Cursor(chunks).blocks(self.sizes.budget.block, partition.ROUTING_BYTES + extra)
