"""The order of day, month and year in a column of dates such as 01/02/24, as its rows show it."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from rpe_fast.columns.dates import ORDERS, YEAR_FIRST, parse_dates

_DAY = r"^\D*\d\d?[-/., ]+\d\d?[-/., ]+\d+"
_CLEARLY = 2


def outline(text: pl.Series) -> pl.Series:
    """Of the dates that have no named month or long year first, two at most from each day."""
    stamp = pl.col("stamp")
    days = text.cast(pl.String).to_frame("stamp").group_by(day=stamp.str.extract(_DAY, 0))
    ends = days.agg(first=stamp.min(), last=stamp.max()).drop_nulls("day")
    return pl.concat([ends["first"], ends["last"]]).unique()


def possible(stamps: pl.Series, is_intraday: bool = False) -> list[str]:
    """The orders that an `outline` leaves open; none where the order makes no difference.

    `is_intraday` says that another column has several times to a day.
    """
    readings = {order: parse_dates(stamps, order) for order in ORDERS}
    most = max(reading.count() for reading in readings.values())
    if parse_dates(stamps).count() == most:
        return []
    best = {order: reading for order, reading in readings.items() if reading.count() == most}
    if YEAR_FIRST in best and len(best) > 1:
        # Most dates with a short year are valid from either end, but the wrong end scatters them.
        is_intraday |= len(stamps) > stamps.str.extract(_DAY, 0).n_unique()
        scatter = {order: _scatter(reading, is_intraday) for order, reading in best.items()}
        own = scatter.pop(YEAR_FIRST)
        others = min(scatter.values())
        if _CLEARLY * own < others:
            return [YEAR_FIRST]
        if _CLEARLY * others < own:
            del best[YEAR_FIRST]
    return list(best)


def _scatter(stamps: pl.Series, is_intraday: bool) -> float:
    """The mean gap between days, in their usual steps: 1 where none is absent."""
    gaps = np.diff(stamps.drop_nulls().dt.epoch("d").unique().sort().to_numpy())
    if not len(gaps):
        return 1.0
    return float(gaps.mean() / (1 if is_intraday else np.quantile(gaps, 0.1, method="lower")))


def doubt(orders: Sequence[str]) -> str:
    """The end of a message about dates that these orders all fit."""
    ways = " or ".join(order.replace("-", " ") for order in orders)
    flags = " or ".join(f"--time-format {order}" for order in orders)
    return f"could be {ways}, and no other row settles it: pass {flags}"
