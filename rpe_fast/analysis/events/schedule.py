"""Whether a series reports at the same hours of other days and weeks, and how well."""

import numpy as np
import polars as pl

from rpe_fast.analysis.scored.holes import Coverage
from rpe_fast.analysis.scored.timeaxis import MICROSECONDS, TimeAxis

_HOUR = MICROSECONDS["h"]
_DAY = MICROSECONDS["d"]
_WEEK = 7 * _DAY
# A hole is compared with the same hours of this many days, and weeks, on each side.
_DAYS_COMPARED = 7
_WEEKS_COMPARED = 4
# The share of dropped rows is taken over this much time on each side, and at least so many steps.
_AROUND = 3 * _HOUR
_FEWEST_STEPS = 50
# A series has a schedule if reporting at one time correlates this well with a day or a week later.
_LEAST_CORRELATION = 0.3
_FRIDAY_NOON = 1.5 * _DAY  # of the first week of 1970


def with_schedule(
    holes: pl.DataFrame, coverage: Coverage, axis: TimeAxis, short_steps: float
) -> pl.DataFrame:
    """Add what other days say of each hole.

    `holes` has `series`, `step`, `stop` (the place of the last value), `hole` (its steps),
    `is_final`, and the places `begins` and `ends` of the series' first and last value. It gains:

    - `steps`: those that the series fills on a typical day and in a typical week;
    - `is_compared`: whether the series has run through those hours of another day;
    - `drop_share`: of the steps around that hour, those that begin a hole under `short_steps`;
    - `has_schedule`: whether the series keeps to daily or weekly hours.
    """
    if not axis.is_date:
        return holes.with_columns(
            steps="hole", is_compared=True, drop_share=pl.lit(None, pl.Float64), has_schedule=False
        )
    daily = _typical(holes, coverage, _DAY, _DAYS_COMPARED)
    return holes.with_columns(
        steps=_open_steps(holes, coverage, axis, daily),
        is_compared=~np.isnan(daily),
        drop_share=_drop_share(holes, coverage, short_steps),
        has_schedule=pl.col("series").is_in(_scheduled(holes, coverage).implode()),
    )


def _open_steps(
    holes: pl.DataFrame, coverage: Coverage, axis: TimeAxis, daily: np.ndarray
) -> np.ndarray:
    length = holes["hole"].to_numpy()
    weekly = _typical(holes, coverage, _WEEK, _WEEKS_COMPARED)
    usual = np.fmin(length, np.fmin(daily, weekly))
    # With no other week to go by, a series that closes at night is taken to close at weekends.
    usual[np.isnan(weekly) & (daily < 0.8 * length) & _is_weekend(holes, coverage, axis)] = 0
    # A change of the clocks makes one night an hour longer.
    slack = np.minimum((length - usual) / 4, _HOUR / holes["step"].to_numpy())
    steps: np.ndarray = np.maximum(usual - slack, 0)
    return steps


def _shifted(holes: pl.DataFrame, period: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops of each hole's hours in the nearest periods that are clear of it."""
    start, length, step = (holes[name].to_numpy()[:, None] for name in ("stop", "hole", "step"))
    periods = np.ceil(length * step / period) + np.arange(count)
    starts = start + np.hstack([-periods, periods]) * period / step
    return starts, starts + length


def _typical(holes: pl.DataFrame, coverage: Coverage, period: float, count: int) -> np.ndarray:
    """The median of the steps covered at the same time of other periods. NaN with none."""
    starts, stops = _shifted(holes, period, count)
    begins, ends = (holes[name].to_numpy()[:, None] for name in ("begins", "ends"))
    is_known = (starts >= begins - 0.5) & (stops <= ends + 0.5)
    ranked = np.sort(np.where(is_known, coverage.covered(starts, stops), np.nan))
    median: np.ndarray = ranked[np.arange(len(holes)), (is_known.sum(axis=1) - 1) // 2]
    return median


def _drop_share(holes: pl.DataFrame, coverage: Coverage, short_steps: float) -> pl.Series:
    starts, stops = _shifted(holes, _DAY, _DAYS_COMPARED)
    begins, ends, step = (holes[name].to_numpy()[:, None] for name in ("begins", "ends", "step"))
    starts = (starts - _AROUND / step).clip(begins, ends)
    stops = (stops + _AROUND / step).clip(begins, ends)
    short = coverage.stretches.filter(pl.col("hole") < short_steps)["stop"].to_numpy()
    drops = (short.searchsorted(stops) - short.searchsorted(starts)).sum(axis=1)
    steps = coverage.covered(starts, stops).sum(axis=1) + drops
    # It errs upwards by a standard deviation.
    share = (drops + np.sqrt(drops) + 0.3) / np.where(steps >= _FEWEST_STEPS, steps, np.nan)
    return pl.Series(share).fill_nan(None)


def _scheduled(holes: pl.DataFrame, coverage: Coverage) -> pl.Series:
    own = coverage.stretches.join(
        holes.select("series", "step", "begins", "ends").unique(), on="series"
    )
    start, stop, step, ends = (own[name].to_numpy() for name in ("start", "stop", "step", "ends"))
    duty = (pl.col("stop") - pl.col("start")).sum() / (pl.col("ends") - pl.col("begins")).first()
    found = []
    for period in (_DAY, _WEEK):
        later = np.minimum([start + period / step, stop + period / step], ends)
        again = own.with_columns(known=later[1] - later[0], again=coverage.covered(*later))
        share = pl.col("again").sum() / pl.col("known").sum()
        correlation = again.group_by("series").agg(value=((share - duty) / (1 - duty)).fill_nan(0))
        found.append(correlation.filter(pl.col("value") >= _LEAST_CORRELATION)["series"])
    return pl.concat(found)


def _is_weekend(holes: pl.DataFrame, coverage: Coverage, axis: TimeAxis) -> np.ndarray:
    """Whether each hole lies between noon on Friday and noon on Monday, and takes in Sunday."""
    times = coverage.line.times(holes["series"].to_numpy(), holes["stop"].to_numpy())
    start = (times + axis.offset(float(times[0])) - _FRIDAY_NOON) % _WEEK
    end = start + (holes["hole"] * holes["step"]).to_numpy()
    reaches_sunday = (end > 2.25 * _DAY) | (holes["is_final"].to_numpy() & (end > 0.5 * _DAY))
    is_weekend: np.ndarray = (start < 1.75 * _DAY) & reaches_sunday & (end <= 3 * _DAY)
    return is_weekend
