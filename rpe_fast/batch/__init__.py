"""Scoring one frame of rows: group it, advance each series' state, and return the new columns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast import core
from rpe_fast.batch import carried
from rpe_fast.batch.counting import tally_joints, tally_rows, tally_scores
from rpe_fast.batch.grouping import group_frame
from rpe_fast.batch.joints import OutOfOrder, check_joints, without_stale
from rpe_fast.batch.repeats import check_repeats
from rpe_fast.columns import RESULTS, Columns
from rpe_fast.columns.times import step_ticks
from rpe_fast.columns.values import numbers
from rpe_fast.kernels import status
from rpe_fast.kernels.grouping import NO_TIME
from rpe_fast.options import Options
from rpe_fast.summary import Tally

__all__ = ["STATUS", "Batch", "OutOfOrder", "result_names", "score_batch"]

STATUS = pl.Enum(status.NAMES)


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
    ids, times, untimed, groups = group_frame(frame, columns, first_row)
    tally = tally_rows(groups, frame.height)
    if whole is not None:
        check_repeats(tally, whole, columns, options)

    results, kept = [], []
    for value in columns.values:
        before = carried.look_up(state, groups, value, options)
        offsets, order, stale = groups.offsets, groups.order, np.empty(0, np.uint32)
        if before is not None and times is not None:
            offsets, order, stale = without_stale(groups, times, before.floor)
            repeats = check_joints(offsets, order, times, before.last_time)
            if value == columns.values[0]:
                tally += tally_joints(groups.keys, repeats)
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
        tally += tally_scores(scores, ids, groups.keys, value if len(columns.values) > 1 else None)
        if after is not None:
            latest = np.full(len(groups.latest), NO_TIME) if times is None else groups.latest
            kept.append(carried.as_frame(groups.keys, value, after, latest, before))
    return Batch(pl.DataFrame(results), pl.concat(kept) if keep_state else None, tally)


def _column(name: str, array: NDArray[Any]) -> pl.Series:
    if array.dtype != np.uint8:
        return pl.Series(name, array, nan_to_null=True)
    if array.any():
        return pl.Series(name, array).cat.to(STATUS)
    return pl.Series(name, ["ok"], STATUS).new_from_index(0, len(array))
