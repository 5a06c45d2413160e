"""The series of a state that should have had a row in an increment, and had none."""

import logging

import numpy as np
import polars as pl

from rpe_fast.columns import frame_of
from rpe_fast.columns.series_names import name_of
from rpe_fast.kernels.arrays import Floats, Ints
from rpe_fast.kernels.rows.clock import CLOCK_SIZE, rhythms
from rpe_fast.pipeline.increment import Increment
from rpe_fast.state.hashing import series_keys
from rpe_fast.support.terminal import first_few, plain

_DAY = 86_400_000_000
_FRIDAY_NOON = 36 * _DAY // 24  # of the first week of 1970
# A series that has lately had several holes is overdue after this many times their length.
_HOLE_FACTOR = 4
# One with no regular step is overdue after this many times its mean step.
_IRREGULAR_STEPS = 15
# Series come and go if, of those that lived half as long, this share stopped at this many times.
_TURNOVER_SHARE = 0.05
_TURNOVER_TIMES = 3
_NAMES_SHOWN = 5
_log = logging.getLogger("rpe_fast")


def silent_series(increment: Increment) -> pl.DataFrame | None:
    """The overdue series, as `io.absent` lists them; None where there are none."""
    start = increment.start
    plan = increment.plan
    ids = plan.columns.ids
    if start is None or not ids or not start.height:
        return None
    present = increment.digest.series
    known = series_keys(frame_of([start.column(name) for name in ids]), ids)
    is_absent = np.isin(known, present, invert=True, kind="sort")
    if not is_absent.any():
        return None
    series = pl.concat(_judged(chunk, increment) for chunk in start.chunks())
    series = series.with_columns(is_silent=pl.col("is_overdue") & pl.Series(is_absent))
    started = np.isin(present, known, invert=True, kind="sort").sum() * len(plan.columns.values)
    silent = series.filter(
        "is_silent",
        ~_is_turnover(series, int(started)),
        pl.col("metric").is_in(plan.columns.values),
    )
    keys = [f"id{place}" for place in range(len(ids))]
    return silent.select(*keys, "metric", "last_time", "step").sort(keys) if len(silent) else None


def _judged(state: pl.DataFrame, increment: Increment) -> pl.DataFrame:
    """Each series' ids, `last_time`, `step` and `life`, and whether it `is_overdue`."""
    plan = increment.plan
    extent = increment.extent
    last = state["_last_time"].fill_null(0).to_numpy()
    has_clock = (state["_clock"].list.len() == CLOCK_SIZE).to_numpy()
    clocks = np.zeros((len(state), CLOCK_SIZE), np.int64)
    records = state["_clock"].filter(has_clock).explode(empty_as_null=False)
    clocks[has_clock] = records.to_numpy().reshape(-1, CLOCK_SIZE)
    seen, step, is_regular, recent, closures = rhythms(clocks)
    # A series that has no clock, or has had one row, is taken to keep the increment's pace.
    step = np.where(seen > 1, step, extent.spacing or 1 if extent else 1).clip(1)
    is_overdue = np.ones(len(state), bool)
    if extent is not None:
        waited = extent.end - last
        is_overdue = (last >= increment.expiry) & (waited > 0) & (not extent.jumped)
        # A series that is slower than the increments may just be a little late.
        covered = extent.end - extent.start + (extent.spacing or 0)
        due = np.where(step <= 1.25 * covered, 0.75, 1.25) * step
        patience = np.where(seen > 1, _patience(step, is_regular, recent, closures), 0).clip(due)
        is_overdue &= waited - _closed_time(last, extent.end, step, closures) >= patience
    return pl.DataFrame(
        {f"id{place}": state[name] for place, name in enumerate(plan.columns.ids)}
        | {"metric": state["_metric"], "last_time": pl.Series(last), "step": pl.Series(step)}
        | {"life": pl.Series(seen * step.astype(float)), "is_overdue": pl.Series(is_overdue)}
    )


def _patience(step: Ints, is_regular: Ints, recent: Ints, closures: Ints) -> Floats:
    """How long each series may go without a row, given its `recent` times between rows."""
    shortest_closure = np.where(closures[:, :, 2] > 0, closures[:, :, 0], np.inf).min(axis=1)
    recent = np.sort(np.where(recent < shortest_closure[:, None], recent, 0))
    # One hole may have been an outage. Two are a habit.
    hole = recent[:, -2].astype(float)
    regular = np.where(hole > 1.5 * step, _HOLE_FACTOR * hole, 0)
    mean = recent.sum(axis=1, dtype=float) / np.count_nonzero(recent, axis=1).clip(1)
    return np.where(is_regular, regular, _IRREGULAR_STEPS * mean)


def _closed_time(last: Ints, end: int, step: Ints, closures: Ints) -> Floats:
    """The time from each series' last row to `end` that falls in its known closed hours."""
    length, middle, period = closures.astype(float).transpose(2, 0, 1)
    is_known = period > 0
    period = np.where(is_known, period, 1)
    # A closure's length leaves out the step from the last row before it.
    length = np.where(is_known, length + step[:, None] / 2, 0)

    def closed_before(time: Floats) -> Floats:
        turns, rest = np.divmod(time - (middle - length / 2), period)
        total: Floats = turns * length + np.minimum(rest, length)
        return total

    closed = closed_before(np.full((1, 1), float(end))) - closed_before(last[:, None].astype(float))
    # A series that has closed for the night may have closed for the weekend.
    since_friday = (last - _FRIDAY_NOON) % (7 * _DAY)
    closing = (last[:, None] + step[:, None] - (middle - length / 2)) % period <= length
    is_weekend = (closing & (period == _DAY)).any(axis=1) & (since_friday + end - last <= 3 * _DAY)
    return np.where(is_weekend, end - last, closed.sum(axis=1))


def _is_turnover(series: pl.DataFrame, started: int) -> pl.Series:
    """Whether each series is like others that stop all the time, or seems to have been replaced."""
    life = pl.col("life")
    is_silent = pl.col("is_silent")
    stop = pl.when(is_silent).then(pl.col("last_time") // pl.col("step") * pl.col("step"))
    together = pl.len().over("stop")
    # In falling order of life, each series' peers are those up to some row.
    peers = (-life).search_sorted(-life / 2, "right")
    stops = is_silent.cum_sum().gather(peers - 1) - together.cast(pl.Int64)
    times = (is_silent & pl.col("stop").is_first_distinct()).cum_sum().gather(peers - 1)
    is_routine = (times > _TURNOVER_TIMES) & (stops >= _TURNOVER_SHARE * peers)
    # New series are taken to replace those that are like most of the fleet.
    enough = pl.max_horizontal(_TURNOVER_TIMES, together / 2, _TURNOVER_SHARE * peers)
    is_replaced = (enough <= started) & (2 * peers > pl.len())
    return (
        series.with_row_index()
        .with_columns(stop=stop)
        .sort("life", descending=True)
        .select("index", found=is_routine | is_replaced)
        .sort("index")["found"]
    )


def warn_of(silent: pl.DataFrame, metrics: int) -> list[str]:
    """Log the names of the first few silent series, and return them."""
    ids = silent.drop("last_time", "step", *([] if metrics > 1 else ["metric"]))
    names = [name_of(row) for row in ids.head(_NAMES_SHOWN).iter_rows()]
    shown = plain(first_few(names, _NAMES_SHOWN, "; ", len(silent)))
    _log.warning(f"{len(silent):,} series of the state went silent: {shown}.")
    return names
