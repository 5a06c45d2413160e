"""Between scoring and the file: keep to the period asked for, and keep earlier results."""

import contextlib
from collections import Counter
from collections.abc import Iterator

import polars as pl

from rpe_fast.batch.counting import tally_results
from rpe_fast.batch.summary import Tally
from rpe_fast.io.writers.sink import Sink
from rpe_fast.pipeline.earlier import Earlier
from rpe_fast.pipeline.plan import Plan
from rpe_fast.pipeline.stream import Write

# What only grouping the rows can count. These stay as they are for all the rows that were read.
_OF_ROWS_READ = ("repeated", "reordered", "absent", "counters")


class ShapedOutput:
    """An output whose rows or results may differ from those that were scored."""

    def __init__(self, sink: Sink, plan: Plan, earlier: Earlier | None) -> None:
        self._sink = sink
        self._plan = plan
        self._earlier = earlier
        self._tables = earlier.load() if earlier else None
        self._is_plain = earlier is None and plan.period is None
        self._written = Tally()

    @contextlib.contextmanager
    def open(self) -> Iterator[Write]:
        """Start the output afresh."""
        self._written = Tally()
        with self._sink.open() as write:
            yield write if self._is_plain else lambda *parts: write(*self._shaped(*parts))

    def tally(self, scored: Tally) -> Tally:
        """The counts of what was written, given those of what was scored."""
        if self._is_plain:
            return scored
        counts = Counter({kind: scored.counts[kind] for kind in _OF_ROWS_READ})
        counts["series"] = len(self._written.series)
        examples = {kind: own for kind, own in scored.examples.items() if kind in _OF_ROWS_READ}
        return Tally(self._written.counts + counts, self._written.examples | examples)

    def _shaped(
        self, frame: pl.DataFrame, results: pl.DataFrame
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        columns = self._plan.columns
        if self._plan.period is not None:
            is_wanted = self._plan.period.holds(frame, columns)
            frame = frame.filter(is_wanted)
            results = results.filter(is_wanted)
        if self._earlier is not None:
            results, counts = self._earlier.restore(self._tables, frame, results)
            self._written += Tally(counts)
        self._written += tally_results(frame, results, columns)
        return frame, results
