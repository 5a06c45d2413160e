"""Scoring one frame of rows: group it, advance each series' state, and return the new columns."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast import core
from rpe_fast.batch import carried
from rpe_fast.batch.grouping import Groups, group_rows
from rpe_fast.batch.repeats import CROWDED, check_repeats
from rpe_fast.columns import RESULTS, Columns
from rpe_fast.columns.times import step_ticks, ticks
from rpe_fast.columns.values import numbers
from rpe_fast.kernels import status
from rpe_fast.kernels.arrays import Ints, Positions
from rpe_fast.kernels.grouping import NO_TIME
from rpe_fast.options import Options
from rpe_fast.summary import EXAMPLES, Tally

STATUS = pl.Enum(status.NAMES)
_EXAMPLE_ROWS = 1 << 16


class OutOfOrder(Exception):
    """A batch goes back in time before rows that an earlier batch of this run has scored."""


class Batch(NamedTuple):
    """The new columns in input order, the state of the batch's series, and its counts."""

    results: pl.DataFrame
    state: pl.DataFrame | None
    tally: Tally


def result_names(options: Options) -> tuple[str, ...]:
    """The columns that these options add for each value column."""
    return RESULTS if options.calibration == "robust" else (*RESULTS, "p_value")


def score_batch(
    frame: pl.DataFrame,
    columns: Columns,
    options: Options,
    state: pl.DataFrame | None = None,
    *,
    keep_state: bool = False,
    threads: int | None = None,
    progress: Callable[[int], None] | None = None,
    first_row: int = 0,
    whole: pl.LazyFrame | None = None,
) -> Batch:
    """Score `frame`, carrying on from `state`, which may hold other series too.

    Messages count rows from `first_row`. Where `frame` is all of an input, pass that input as
    `whole`, to have mixed-up series refused before any work; else call `check_repeats` at the end.
    """
    step = step_ticks(options.step, columns)
    times, untimed = None, np.empty(0, np.uint32)
    if columns.time is not None:
        stamps = ticks(frame[columns.time], columns, first_row)
        if stamps.has_nulls():
            untimed, stamps = stamps.is_null().arg_true().to_numpy(), stamps.fill_null(NO_TIME)
        times = stamps.to_numpy()
    ids = pl.DataFrame([frame[name] for name in columns.ids])
    groups = group_rows(ids, frame.height, times, all_timed=not untimed.size)
    tally = _tally_rows(groups, frame.height)
    if whole is not None:
        check_repeats(tally, whole, columns, options)

    results, kept = [], []
    for value in columns.values:
        before = carried.look_up(state, groups, value, options)
        offsets, order, stale = groups.offsets, groups.order, np.empty(0, np.uint32)
        if before is not None and times is not None:
            offsets, order, stale = _without_stale(groups, times, before.floor)
            tally += _check_joint(
                groups.keys, offsets, order, times, before.last_time, value == columns.values[0]
            )
        fleet = core.Fleet(
            offsets,
            numbers(frame[value], first_row).to_numpy(),
            None if options.step == "rows" else times,
            order,
            step,
        )
        scores, after = core.advance(
            options,
            fleet,
            None if before is None else before.states,
            keep_state=keep_state,
            threads=threads,
            progress=progress,
        )
        scores.status[untimed], scores.status[stale] = status.NO_TIME, status.STALE
        results += [
            _column(columns.output(value, name), getattr(scores, name))
            for name in result_names(options)
        ]
        tally += _tally_scores(scores, ids, groups.keys, value if len(columns.values) > 1 else None)
        if after is not None:
            latest = np.full(len(groups.latest), NO_TIME) if times is None else groups.latest
            kept.append(carried.as_frame(groups.keys, value, after, latest, before))
    return Batch(pl.DataFrame(results), pl.concat(kept) if keep_state else None, tally)


def _column(name: str, array: NDArray[Any]) -> pl.Series:
    column = pl.Series(name, array, nan_to_null=True)
    return column.cat.to(STATUS) if array.dtype == np.uint8 else column


def _without_stale(
    groups: Groups, times: Ints, floor: Ints
) -> tuple[Ints, Positions | None, Positions]:
    """Offsets and order of the rows after each series' floor, and the other rows."""
    offsets, order = groups.offsets, groups.order
    filled, earliest = _earliest(offsets, order, times)
    if not (earliest <= floor[filled]).any():
        return offsets, order, np.empty(0, np.uint32)
    if order is None:
        order = np.arange(offsets[-1], dtype=np.uint32)
    fresh = times[order] > np.repeat(floor, np.diff(offsets))
    sizes = np.zeros_like(offsets)
    sizes[filled + 1] = np.add.reduceat(fresh, offsets[filled], dtype=np.int64)
    return np.cumsum(sizes), order[fresh], order[~fresh]


def _earliest(offsets: Ints, order: Positions | None, times: Ints) -> tuple[Ints, Ints]:
    """The series that have rows, and the time of the first row of each."""
    filled = np.flatnonzero(np.diff(offsets))
    return filled, times[offsets[filled] if order is None else order[offsets[filled]]]


def _check_joint(
    keys: pl.DataFrame, offsets: Ints, order: Positions | None, times: Ints, last: Ints, count: bool
) -> Tally:
    """Check that each series carries on in order, and count those that repeat their last time."""
    filled, earliest = _earliest(offsets, order, times)
    if (earliest < last[filled]).any():
        raise OutOfOrder
    repeats = filled[earliest == last[filled]]
    if not count or not repeats.size:
        return Tally()
    return Tally(Counter(repeated=repeats.size), {"repeated": _names(keys, repeats)})


def _tally_rows(groups: Groups, rows: int) -> Tally:
    sizes = np.diff(groups.offsets)
    crowded = int(np.count_nonzero(groups.repeated > CROWDED * sizes))
    counts = Counter(rows=rows, crowded=crowded, uncrowded=int((sizes > 1).sum()) - crowded)
    examples = {}
    for kind, found in (("repeated", groups.repeated), ("reordered", groups.reordered)):
        if found.any():
            counts[kind] = int(found.sum())
            examples[kind] = _names(groups.keys, np.flatnonzero(found))
    keys = groups.keys
    hashes = keys.hash_rows().to_numpy() if keys.width else np.zeros(len(sizes), np.uint64)
    return Tally(counts, examples, np.sort(hashes))


def _tally_scores(
    scores: core.Scores, ids: pl.DataFrame, keys: pl.DataFrame, metric: str | None
) -> Tally:
    counts = Counter(flagged=int(np.count_nonzero(scores.is_anomaly)))
    counts["ok"] = len(scores.status)
    examples = {}
    if counts["flagged"]:
        examples["flagged"] = _names(ids, _some_rows(scores.is_anomaly), metric)
    for code in range(1, int(scores.status.max(initial=0)) + 1):
        found, name = scores.status == code, status.NAMES[code]
        if count := int(np.count_nonzero(found)):
            counts[name] = count
            counts["ok"] -= count
            if code != status.WARMUP:  # Every series has a warm-up.
                examples[name] = _names(ids, _some_rows(found), metric)
    if scores.absent.any():
        counts["absent"] = int(scores.absent.sum(dtype=np.float64))
        examples["absent"] = _names(keys, np.flatnonzero(scores.absent), metric)
    return Tally(counts, examples)


def _some_rows(found: NDArray[np.bool_]) -> Ints:
    start = found.argmax()
    return start + np.flatnonzero(found[start : start + _EXAMPLE_ROWS])


def _names(ids: pl.DataFrame, rows: Ints, metric: str | None = None) -> list[str]:
    """How the summary names the first few series among some rows of `ids`."""
    if not ids.width:
        return [metric] if metric else []
    few = ids[rows[:_EXAMPLE_ROWS]]
    few = few.filter(few.hash_rows().is_first_distinct()).head(EXAMPLES)
    labels = ("/".join(_label(column[i : i + 1]) for column in few) for i in range(few.height))
    return [f"{label} ({metric})" if metric else label for label in labels]


def _label(cell: pl.Series) -> str:
    if cell.has_nulls():
        return "null"
    # Python has no date for some that Polars has.
    as_text = cell.dtype in (pl.Date, pl.Datetime)
    return str((cell.cast(pl.String) if as_text else cell).to_list()[0])[:80]
