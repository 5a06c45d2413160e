"""The results in an output that is about to be replaced, for the rows that are now stale.

A stale row keeps the result that it has there. If that cannot be done, the run is refused, so a
scored row never turns into a stale one.
"""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from rpe_fast.batch.scoring import result_names
from rpe_fast.columns import Columns, find_columns, named
from rpe_fast.columns.bounds import TimeScale
from rpe_fast.columns.times import ticks
from rpe_fast.columns.values import numbers
from rpe_fast.errors import InputError
from rpe_fast.io.readers.interface import ReadOptions
from rpe_fast.io.readers.source import open_source
from rpe_fast.kernels.rows.grouping import NO_TIME
from rpe_fast.pipeline.digest import timed_blocks
from rpe_fast.pipeline.increment import Increment
from rpe_fast.pipeline.notices import since_command
from rpe_fast.pipeline.plan import Plan
from rpe_fast.pipeline.rows import Scan
from rpe_fast.pipeline.spill import SpillFile, new_file
from rpe_fast.state.hashing import series_keys, with_times, with_values
from rpe_fast.support.memory import Budget, size_of

_log = logging.getLogger("rpe_fast")


class Results(NamedTuple):
    """One value column's old results in order of their `row` hash, and the scored rows' keys."""

    table: pl.DataFrame
    scored_keys: pl.Series

    @classmethod
    def of(cls, spill: SpillFile) -> "Results":
        table = pl.concat(spill.chunks())
        keys = table["key"].filter(table["score"].is_not_null()).sort()
        return cls(table.drop("key").sort("row", maintain_order=True), keys)


@dataclass(frozen=True)
class Earlier:
    """For each value column, the `key`, `row` hash and results of the old output's rows."""

    increment: Increment
    tables: dict[str, SpillFile] | None
    """None where they are too many for the memory."""

    @classmethod
    def of(cls, increment: Increment, budget: Budget) -> "Earlier | None":
        """The old output's rows in the span that may be stale; None if it has no scores there."""
        plan = increment.plan
        start = increment.start
        extent = increment.extent
        if start is None or extent is None or not plan.request.target.exists():
            return None
        newest = start.column("_last_time").max()
        if not isinstance(newest, int) or newest < extent.start:
            return None
        tables = {value: SpillFile(new_file(plan.request.scratch)) for value in plan.columns.values}
        scored = held = 0
        with _old_output(plan) as old:
            if old is None:
                return None
            frame, columns = old
            span = extent.start, min(newest, increment.digest.timeline.end)
            rows = frame.filter(TimeScale.of(columns, frame).within(*span))
            for chunk in rows.collect_batches():
                for value, spill in tables.items():
                    table = _hashed(chunk, columns, value).hstack(_results(chunk, plan, value))
                    scored += table["score"].count()
                    held += size_of(table)
                    spill.append(table)
                if scored and held > budget.working // 8:
                    return cls(increment, None)
        return cls(increment, tables) if scored else None

    def load(self) -> dict[str, Results] | None:
        """The tables, in memory."""
        if self.tables is None:
            return None
        return {value: Results.of(spill) for value, spill in self.tables.items()}

    def restore(
        self, tables: dict[str, Results] | None, frame: pl.DataFrame, results: pl.DataFrame
    ) -> tuple[pl.DataFrame, Counter[str]]:
        """The results with the old ones for stale rows, and how many were "kept" or "unknown"."""
        plan = self.increment.plan
        counts = Counter[str]()
        for value in plan.columns.values:
            is_stale = results[plan.columns.output(value, "status")] == "stale"
            if not is_stale.any():
                continue
            if tables is None:
                raise self.refusal("holds results for their span of time")
            old = tables[value]
            stale = _hashed(frame, plan.columns, value)
            found = old.table[_places(old.table["row"], stale["row"])]
            is_known = is_stale & (found["row"] == stale["row"])
            changed = stale["key"].filter(is_stale & ~is_known)
            scored = old.scored_keys
            if len(scored) and (scored.gather(_places(scored, changed)) == changed).any():
                raise self.refusal("holds their results for other values")
            kept = (is_known & found["score"].is_not_null()).sum()
            counts.update(kept=int(kept), unknown=len(changed))
            for name in result_names(plan.request.options):
                new = results[plan.columns.output(value, name)]
                restored = found[name].cast(new.dtype, strict=False)
                if name == "status":
                    restored = restored.fill_null("ok")  # No row is provisional without lateness.
                results = results.with_columns(restored.zip_with(is_known, new).alias(new.name))
        return results, counts

    def refusal(self, why: str) -> InputError:
        """The error for stale rows whose results would be lost."""
        return InputError(
            f"rows are stale (not newer than the state), and {self.increment.plan.request.target} "
            f"{why}, so it is left as it is. If the newest rows change after they are first sent, "
            f"add --lateness. {since_command(self.increment)}"
        )


def _places(ordered: pl.Series, wanted: pl.Series) -> pl.Series:
    """Where each wanted number first stands among the ordered ones, if it is there at all."""
    return ordered.search_sorted(wanted, "left").clip(upper_bound=len(ordered) - 1)


def holds_same_rows(increment: Increment) -> bool:
    """Whether the old output is of the very rows of this run."""
    plan = increment.plan
    with _old_output(plan) as old:
        return old is not None and _content(Scan.of(old[0]), old[1]) == _content(
            plan.rows, plan.columns
        )


def _content(rows: Scan, columns: Columns) -> int:
    """A hash of some rows' ids and values, in any order."""
    total = 0
    for block, _, _ in timed_blocks(rows, columns):
        hashes = series_keys(block, columns.ids)
        for name in columns.values:
            hashes = with_values(hashes, numbers(block[name]).to_numpy())
        total += int(hashes.sum())
    return total % 2**64


@contextlib.contextmanager
def _old_output(plan: Plan) -> Iterator[tuple[pl.LazyFrame, Columns] | None]:
    """The output as it stands, and its columns; None if it is not one of a job like this."""
    request = plan.request
    columns = plan.columns
    with contextlib.ExitStack() as stack:
        try:
            with _unlogged():
                reading = ReadOptions(id=columns.ids, time_format=columns.time_format)
                source = open_source(request.target, reading, scratch=request.scratch)
                frame = stack.enter_context(source).frame
                found = find_columns(
                    frame,
                    columns.ids or "",
                    columns.time or "",
                    columns.values,
                    time_format=request.reading.time_format,
                    tick_digits=columns.tick_digits,
                    results=(),
                )
        except InputError:
            yield None
            return
        schema = frame.collect_schema()
        given = plan.rows.frame.collect_schema()
        # CSV does not keep the types, and a Float32 would come back as another number.
        frame = frame.with_columns(
            named(name).cast(given[name], strict=False)
            for name in (*columns.ids, *columns.values)
            if given[name].is_float() or given[name] == pl.Date
        )
        outputs = {columns.output(v, name) for v in columns.values for name in ("score", "status")}
        yield (
            (frame, replace(columns, time_format=found.time_format))
            if outputs <= set(schema)
            else None
        )


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    """Drop the notices about a file that the user did not ask to have read."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    _log.addFilter(drop)
    try:
        yield
    finally:
        _log.removeFilter(drop)


def _hashed(frame: pl.DataFrame, columns: Columns, value: str) -> pl.DataFrame:
    assert columns.time is not None
    times = ticks(frame[columns.time], columns).fill_null(NO_TIME).to_numpy()
    keys = with_times(series_keys(frame, columns.ids), times)
    return pl.DataFrame({"key": keys, "row": with_values(keys, numbers(frame[value]).to_numpy())})


def _results(frame: pl.DataFrame, plan: Plan, value: str) -> list[pl.Series]:
    """One value column's results under their plain names; null where the old output has none."""
    types = {"status": pl.String, "is_anomaly": pl.Boolean}
    nulls = pl.repeat(None, frame.height, eager=True)
    return [
        frame.get_column(plan.columns.output(value, name), default=nulls)
        .alias(name)
        .cast(types.get(name, pl.Float64), strict=False)
        for name in result_names(plan.request.options)
    ]
