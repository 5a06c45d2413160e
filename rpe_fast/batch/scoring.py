"""Scoring one frame of rows: group it, advance each series' state, and return the new columns."""

import functools
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast import core
from rpe_fast.batch import counters
from rpe_fast.batch.continuity import OutOfOrder, check_continuity, without_stale
from rpe_fast.batch.counting import tally_continuity, tally_rows, tally_scores
from rpe_fast.batch.holding import Cutoffs, advance_holding
from rpe_fast.batch.ignoring import ignored_periods
from rpe_fast.batch.repeats import check_repeats
from rpe_fast.batch.stacking import Advanced, advance_stacked, stack_size
from rpe_fast.batch.summary import Tally
from rpe_fast.columns import Columns
from rpe_fast.columns.grouping import group_frame
from rpe_fast.columns.times import step_ticks
from rpe_fast.columns.values import numbers
from rpe_fast.kernels import status
from rpe_fast.kernels.arrays import Ints, Positions
from rpe_fast.kernels.rows.grouping import NO_TIME
from rpe_fast.options import Options
from rpe_fast.state import table as state_table

__all__ = ["STATUS", "Batch", "OutOfOrder", "result_names", "score_batch"]

STATUS = pl.Enum(status.NAMES)
_WITH_PROVISIONAL = pl.Enum([*status.NAMES, "provisional"])
_LEARN_ALL = Cutoffs()


class Batch(NamedTuple):
    """The new columns in input order, the state of the batch's series, and its counts."""

    results: pl.DataFrame
    state: pl.DataFrame | None
    tally: Tally


class _Metric(NamedTuple):
    """A value column, ready to score. `repeats` are the series that repeat their last time."""

    name: str
    fleet: core.Fleet
    before: state_table.Resumed | None
    stale: Positions
    repeats: Ints
    is_counter: counters.Mask | None


def result_names(options: Options) -> tuple[str, ...]:
    """The columns that these options add for each value column."""
    return tuple(core.result_types(options))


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
    cutoffs: Cutoffs = _LEARN_ALL,
) -> Batch:
    """Score `frame`, carrying on from `state`, which may hold other series too.

    Messages count rows from `first_row`. Where `frame` is all of an input, pass that input as
    `whole`, to have mixed-up series refused before any work; else call `check_repeats` at the end.
    """
    step = step_ticks(options.step, columns)
    grouped = group_frame(frame, columns, first_row)
    groups = grouped.groups
    axis = core.TimeUnits(columns, getattr(frame.schema.get(columns.time or ""), "time_zone", None))
    ignored = ignored_periods(options, columns, frame, groups.keys)
    tally = tally_rows(groups, frame.height)
    if whole is not None:
        check_repeats(tally, whole, columns, options)
    advance = functools.partial(
        counters.advance_by_kind, options, keep_state=keep_state, threads=threads, progress=progress
    )

    def metric(value: str) -> _Metric:
        before = state_table.look_up(state, groups, value)
        offsets = groups.offsets
        order = groups.order
        stale = np.empty(0, np.uint32)
        repeats = np.empty(0, np.int64)
        if cutoffs.all_stale:
            offsets = np.zeros_like(offsets)
            order = np.empty(0, np.uint32)
            stale = np.arange(frame.height, dtype=np.uint32)
        elif before is not None and grouped.times is not None:
            offsets, order, stale = without_stale(groups, grouped.times, before.watermark)
            repeats = check_continuity(offsets, order, grouped.times, before.last_time)
        values = numbers(frame[value], first_row).to_numpy()
        fleet = core.Fleet(offsets, values, grouped.times, order, step, axis, ignored)
        is_counter = counters.counters_among(options, groups.keys, len(offsets) - 1, value)
        return _Metric(value, fleet, before, stale, repeats, is_counter)

    results = []
    kept = []
    latest = np.full(len(groups.latest), NO_TIME) if grouped.times is None else groups.latest
    size = stack_size(len(latest), frame.height)
    for start in range(0, len(columns.values), size):
        metrics = [metric(value) for value in columns.values[start : start + size]]
        if start == 0:
            tally += tally_continuity(groups.keys, metrics[0].repeats)
        advanced = _advanced(advance, metrics, grouped.times, latest, cutoffs)
        for own, (scores, after, held) in zip(metrics, advanced, strict=True):
            scores.status[grouped.untimed] = status.NO_TIME
            scores.status[own.stale] = status.STALE
            label = own.name if len(columns.values) > 1 else None
            tally += tally_scores(scores, grouped.ids, groups.keys, label)
            tally += counters.tally(groups.keys, own.name, own.fleet, own.is_counter, options)
            statuses = STATUS
            if cutoffs.provisional and grouped.times is not None:
                statuses = _WITH_PROVISIONAL
                is_held = (grouped.times > cutoffs.final) & (scores.status != status.STALE)
                scores.status[is_held] = len(status.NAMES)
                tally += Tally(Counter(provisional=int(np.count_nonzero(is_held))))
            results += [
                _column(columns.output(own.name, name), scores.columns[name], statuses)
                for name in result_names(options)
            ]
            if after is not None:
                kept.append(
                    state_table.as_frame(groups.keys, own.name, after, latest, own.before, held)
                )
    if whole is not None:
        counters.advise(tally, columns, options)
    return Batch(pl.DataFrame(results), pl.concat(kept) if keep_state else None, tally)


def _advanced(
    advance: Callable[..., Advanced],
    metrics: list[_Metric],
    times: Ints | None,
    latest: Ints,
    cutoffs: Cutoffs,
) -> list[tuple[core.Scores, core.States | None, state_table.Held | None]]:
    """Each value column's scores, its states after them, and its held rows if there may be any."""
    has_held = any(own.before and own.before.held.times.values.size for own in metrics)
    if times is not None and (has_held or (latest > cutoffs.final).any()):
        return [
            advance_holding(
                functools.partial(advance, own.is_counter), own.fleet, times, own.before, cutoffs
            )
            for own in metrics
        ]
    fleets = [own.fleet for own in metrics]
    states = [None if own.before is None else own.before.states for own in metrics]
    kinds = [own.is_counter for own in metrics if own.is_counter is not None]
    advance = functools.partial(advance, np.concatenate(kinds) if kinds else None)
    return [(scores, after, None) for scores, after in advance_stacked(advance, fleets, states)]


def _column(name: str, array: NDArray[Any], statuses: pl.Enum) -> pl.Series:
    if array.dtype != np.uint8:
        return pl.Series(name, array, nan_to_null=True)
    if array.any():
        return pl.Series(name, array).cat.to(statuses)
    return pl.Series(name, ["ok"], statuses).new_from_index(0, len(array))
