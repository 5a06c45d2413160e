"""What a look at a job's input and state decides, before any row is scored."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from rpe_fast.batch.repeats import check_repeats
from rpe_fast.batch.scoring import result_names
from rpe_fast.batch.summary import Tally
from rpe_fast.columns import Columns, find_columns, listed, named
from rpe_fast.columns.dates import ORDERS
from rpe_fast.columns.times import EPOCH_ALIKE, NUMBER, span_ticks, step_ticks
from rpe_fast.errors import InputError
from rpe_fast.io import metadata
from rpe_fast.io.readers.source import Source
from rpe_fast.io.writers.formats import csv_format
from rpe_fast.io.writers.sink import Sink
from rpe_fast.pipeline.request import Request
from rpe_fast.pipeline.row_groups import RowGroups, release_arrow_memory
from rpe_fast.pipeline.rows import Scan
from rpe_fast.state.keys import key_type
from rpe_fast.support.memory import Budget

if TYPE_CHECKING:
    from rpe_fast.state.file import SavedState

_EPOCH_UNITS = ("s", "ms", "us", "ns")
_STATE_COLUMNS = ("_previous", "_advanced")


@dataclass(frozen=True)
class Plan:
    """`lifetime` is `expire_after` in ticks; `stamps` has each input file's size and date."""

    request: Request
    rows: Scan
    columns: Columns
    saved: "SavedState | None"
    lifetime: int | None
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
        source = stack.enter_context(request.open(groups, saved))
        release_arrow_memory()
        _check_paths(request, source.paths)
        stamps = {str(path.resolve()): _stamp(path) for path in source.paths}
        if saved is not None and source.has_csv:
            source.frame, saved = _with_ids_alike(source.frame, saved)
        rows = Scan.of(source.frame)
        rows = replace(rows, slice_rows=groups.slice_rows(rows.row_bytes))
        columns = _columns(request, source, saved)
        schema = source.frame.collect_schema()
        if saved is not None and rows.height:
            _check_columns(saved, columns, schema)
        if clash := set(_STATE_COLUMNS) & set(columns.ids):
            raise InputError(f"the state cannot hold an id column named {min(clash)!r}: rename it")
        if csv_format(request.target):
            _check_flat(schema)
        step_ticks(request.options.step, columns)
        lifetime = None
        if request.expire_after is not None:
            lifetime = span_ticks(request.expire_after, columns, "expire_after (--expire-after)")
        return cls(request, rows, columns, saved, lifetime, stamps)

    def sink(self, path: Path, budget: Budget) -> Sink:
        """The output, or a part of it."""
        about = metadata.describe(self.request.preset, self.request.options, self.columns)
        schema, csv = self.rows.frame.collect_schema(), csv_format(self.request.target)
        return Sink(path, schema, about, budget.row_group_out, csv)

    def check_finished(self, tally: Tally) -> None:
        """Refuse what shows only once all the rows have been read."""
        for name, stamp in self.stamps.items():
            if _stamp(Path(name)) != stamp:
                raise InputError(f"{name} changed while it was being scored: run again")
        check_repeats(tally, self.rows.frame, self.columns, self.request.options)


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


def _with_ids_alike(frame: pl.LazyFrame, saved: "SavedState") -> tuple[pl.LazyFrame, "SavedState"]:
    """Both with an id as text where either has it so, and the other as whole numbers.

    A CSV's ids are whole numbers only while all of them are spelled as such, so nothing is lost.
    """
    schema = frame.collect_schema()
    mixed = [
        name
        for name, dtype in saved.id_types.items()
        if {dtype, schema.get(name)} == {pl.String(), pl.Int64()}
    ]
    frame = frame.with_columns(named(name).cast(pl.String) for name in mixed)
    return frame, replace(saved, id_types=saved.id_types | dict.fromkeys(mixed, pl.String()))


def _columns(request: Request, source: Source, saved: "SavedState | None") -> Columns:
    """The columns. A state decides what an increment is too small to show."""
    id, time, value = request.id, request.time, request.value
    frame, time_format, digits, earlier = source.frame, request.reading.time_format, None, None
    if saved is not None:
        known, present = saved.header.columns, set(frame.collect_schema())
        if id is None and known.ids and present.issuperset(known.ids):
            id = known.ids
        if time is None and known.time in present:
            time = known.time
        if value is None and present.issuperset(known.values):
            value = known.values
        earlier, digits = known.time_format, known.tick_digits
        if time_format is None and earlier not in _EPOCH_UNITS:
            time_format = earlier
    results = result_names(request.options)
    found = find_columns(
        frame, id, time, value, request.prefix, time_format, tick_digits=digits, results=results
    )
    if time_format is None and earlier and EPOCH_ALIKE.get(found.time_format or "") == earlier:
        return replace(found, time_format=earlier)  # A few epochs may happen to spell dates.
    if request.state is not None and found.time is not None and found.time_format is None:
        # The times come as dates, but the next increment's text may need their order.
        order = source.date_orders.get(found.time, time_format)
        return replace(found, time_format=order if order in ORDERS else None)
    return found


def _check_columns(saved: "SavedState", columns: Columns, schema: pl.Schema) -> None:
    def ids(types: dict[str, pl.DataType]) -> str:
        return ", ".join(f"{name!r} ({types[name]})" for name in types) or "no id column"

    def clock(columns: Columns) -> str:
        if columns.time is None:
            return "no time column"
        return "times as plain numbers" if columns.time_format == NUMBER else "times as dates"

    types = {name: key_type(schema[name]) for name in columns.ids}
    if types != saved.id_types:
        raise InputError(
            f"the state {saved.path} has {ids(saved.id_types)}, but the input has {ids(types)}: "
            "name the same columns with --id, or start a new state"
        )
    if clock(saved.header.columns) != clock(columns):
        raise InputError(
            f"the state {saved.path} has {clock(saved.header.columns)}, but the input has "
            f"{clock(columns)}: check --time and --time-format, or start a new state"
        )
    before, now = saved.header.columns.time_format or "", columns.time_format or ""
    if EPOCH_ALIKE.get(before) == now or EPOCH_ALIKE.get(now) == before:
        raise InputError(
            f"the state {saved.path} read its times as {before!r}, but this run would as {now!r}: "
            f"pass --time-format {before}, or start a new state"
        )
