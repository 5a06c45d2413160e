"""What a look at a job's input and state decides, before any row is scored."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from rpe_fast.batch import counters
from rpe_fast.batch.period import Period
from rpe_fast.batch.repeats import check_repeats
from rpe_fast.batch.scoring import result_names
from rpe_fast.batch.summary import Tally
from rpe_fast.columns import Columns, listed
from rpe_fast.columns.bounds import TimeScale
from rpe_fast.columns.dates import ORDERS
from rpe_fast.columns.times import EPOCH_ALIKE, span_ticks, step_ticks
from rpe_fast.errors import InputError
from rpe_fast.io import metadata
from rpe_fast.io.readers.source import Source
from rpe_fast.io.writers.formats import csv_format
from rpe_fast.io.writers.sink import Sink
from rpe_fast.options import flag
from rpe_fast.pipeline.pruning import FileFilter
from rpe_fast.pipeline.request import Request
from rpe_fast.pipeline.resuming import check_columns, check_present, with_ids_alike, with_new_labels
from rpe_fast.pipeline.row_groups import RowGroups, release_arrow_memory
from rpe_fast.pipeline.rows import Scan
from rpe_fast.support.memory import Budget

if TYPE_CHECKING:
    from rpe_fast.state.file import SavedState

_EPOCH_UNITS = ("s", "ms", "us", "ns")
_STATE_COLUMNS = ("_previous", "_advanced")


@dataclass(frozen=True)
class Plan:
    """`lifetime` and `lateness` are in ticks. `stamps` has each input file's size and date."""

    request: Request
    rows: Scan
    columns: Columns
    scale: TimeScale | None
    period: Period | None
    saved: "SavedState | None"
    lifetime: int | None
    lateness: int | None
    stamps: dict[str, tuple[int, int] | None]

    @classmethod
    def of(cls, request: Request, budget: Budget, stack: ExitStack) -> "Plan":
        """Open the input on `stack`, find its columns, and refuse what can be before scoring."""
        groups = RowGroups(budget)
        try:
            saved = request.saved_state()
        except InputError:
            # It may be no state because it is one of the inputs.
            _check_paths(request, stack.enter_context(request.open(groups, None)).paths)
            raise
        files = None
        if request.asked:
            time_format = request.reading.time_format
            files = FileFilter(request.asked, request.options, request.time, time_format)
        while True:
            source = stack.enter_context(request.open(groups, saved, files))
            release_arrow_memory()
            _check_paths(request, source.paths + (files.skipped if files else []))
            plan = cls._of_source(request, source, saved, groups)
            if not (files and plan.scale and plan.period) or files.suffices(
                plan.scale, plan.period
            ):
                return plan

    @classmethod
    def _of_source(
        cls, request: Request, source: Source, saved: "SavedState | None", groups: RowGroups
    ) -> "Plan":
        stamps = {str(path.resolve()): _stamp(path) for path in source.paths}
        rows = Scan.of(source.frame) if not request.asked else None
        is_resumed = saved is not None and (rows is None or rows.height > 0)
        if saved is not None and is_resumed:
            check_present(saved, request, source.frame.collect_schema())
            source.frame, saved = with_ids_alike(source.frame, saved, source.has_csv)
        frame = source.frame
        schema = frame.collect_schema()
        columns = _columns(request, source, saved)
        if saved is not None and is_resumed:
            saved = with_new_labels(saved, columns)
            check_columns(saved, columns, schema)
        if clash := set(_STATE_COLUMNS) & set(columns.ids):
            raise InputError(f"the state cannot hold an id column named {min(clash)!r}: rename it")
        if csv_format(request.target):
            _check_flat(schema)
        step_ticks(request.options.step, columns)
        scale = None if columns.time is None else TimeScale.of(columns, frame)
        period = None
        if rows is None:
            period = Period.of(request.asked, frame, columns, request.options)
            assert scale is not None
            rows = Scan.of(frame, scale.within(period.read_from, period.last))
        rows = replace(rows, source=frame, slice_rows=groups.slice_rows(rows.row_bytes))
        lifetime = _span(request.expire_after, columns, "expire_after")
        lateness = _span(request.lateness, columns, "lateness")
        return cls(request, rows, columns, scale, period, saved, lifetime, lateness, stamps)

    @property
    def origin(self) -> Any:
        """Where the rows came from, if they have no times: equal ones in another file are new."""
        return [] if self.columns.time else list(self.stamps) or self.request.sources

    def sink(self, path: Path, budget: Budget) -> Sink:
        """The output, or a part of it."""
        about = metadata.describe(self.request.preset, self.request.options, self.columns)
        schema = self.rows.frame.collect_schema()
        csv = csv_format(self.request.target)
        return Sink(path, schema, about, budget.row_group_out, csv, self.request.raw_text)

    def check_finished(self, tally: Tally) -> None:
        """Refuse what shows only once all the rows have been read."""
        for name, stamp in self.stamps.items():
            if _stamp(Path(name)) != stamp:
                raise InputError(f"{name} changed while it was being scored: run again")
        check_repeats(tally, self.rows.frame, self.columns, self.request.options)
        counters.advise(tally, self.columns, self.request.options)


def _span(span: str | None, columns: Columns, name: str) -> int | None:
    return None if span is None else span_ticks(span, columns, f"{name} ({flag(name)})")


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None


def _check_paths(request: Request, inputs: list[Path]) -> None:
    for role, target in (("output", request.target), ("state", request.state)):
        if target is None or not target.exists():
            continue
        if any(target.samefile(path) or target in path.resolve().parents for path in inputs):
            raise InputError(f"the {role} {target} is also an input: name another path")


def _check_flat(schema: pl.Schema) -> None:
    odd = [n for n, t in schema.items() if t.is_nested() or t in (pl.Binary, pl.Duration)]
    if odd:
        raise InputError(f"CSV cannot hold {listed(odd)}: give the output a name ending .parquet")


def _columns(request: Request, source: Source, saved: "SavedState | None") -> Columns:
    """The columns. A state decides what an increment is too small to show."""
    id = request.id
    time = request.time
    value = request.value
    frame = source.frame
    time_format = request.reading.time_format
    digits = None
    earlier = None
    if saved is not None:
        known = saved.header.columns
        present = set(frame.collect_schema())
        if id is None and known.ids and present.issuperset(known.ids):
            id = known.ids
        if time is None and known.time in present:
            time = known.time
        if value is None and present.issuperset(known.values):
            value = known.values
        earlier = known.time_format
        digits = known.tick_digits
        if time_format is None and earlier not in _EPOCH_UNITS:
            time_format = earlier
    results = result_names(request.options)
    found = source.find_columns(
        id, time, value, request.prefix, time_format, tick_digits=digits, results=results
    )
    if time_format is None and earlier and EPOCH_ALIKE.get(found.time_format or "") == earlier:
        return replace(found, time_format=earlier)  # A few epochs may happen to spell dates.
    if request.state is not None and found.time is not None and found.time_format is None:
        # The times come as dates, but the next increment's text may need their order.
        order = source.date_orders.get(found.time, time_format)
        return replace(found, time_format=order if order in ORDERS else None)
    return found
