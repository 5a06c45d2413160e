"""How long the fleet goes on, and which of its series come and go as a matter of course."""

import math

import polars as pl

# The fleet goes on while this share of its series does, so that one wrong clock silences none.
_GOING_ON_SHARE = 0.02
# A stop is routine if, of the series that lived half as long, this many and this share began
# late, and as many ended early.
_TURNOVER_SERIES = 3
_TURNOVER_SHARE = 0.05
# It is not, if at least this many stop in one step, this many times as many as in the third
# busiest, and fewer than half as many begin within this many steps.
_MASS_SERIES = 10
_MASS_RATIO = 3
_REPLACING_STEPS = 10


def fleet_end(fleet: pl.DataFrame) -> float:
    """The time until which the fleet goes on."""
    lasts = fleet.filter(pl.col("rows") > 0)["last"].drop_nulls().sort(descending=True)
    return float(lasts[0 if len(lasts) < 5 else math.ceil(_GOING_ON_SHARE * len(lasts))])


def turnover(lives: pl.DataFrame, end: float, day: float | None, steps: float) -> pl.Series:
    """The `series` whose stopping is no news, given each one's `first`, `last` and `step`.

    A series came late, or went early, if it misses more than so many `steps` of the fleet's time.
    """
    first = pl.col("first")
    last = pl.col("last")
    span = pl.col("span")
    margin = steps * pl.col("step")
    lives = lives.drop_nulls("first").with_columns(
        span=last - first,
        came=first - first.quantile(_GOING_ON_SHARE, "lower") > margin,
        went=end - last > margin,
    )
    peers = pl.len() - span.search_sorted(span / 2, "left")
    came, went = (
        pl.col(name).cum_sum(reverse=True).gather(pl.len() - peers) for name in ("came", "went")
    )
    enough = (_TURNOVER_SHARE * peers).clip(peers.clip(upper_bound=_TURNOVER_SERIES))
    is_routine = (came >= enough) & (went >= enough) & ~pl.col("is_mass_stop")
    if day is not None:
        # In one day's data, a series that began late and ended early may just have opening hours.
        is_routine |= pl.col("came") & (span < day) & (first.min() > end - 1.5 * day)
    return _with_mass_stops(lives).sort("span").filter(is_routine)["series"]


def _with_mass_stops(lives: pl.DataFrame) -> pl.DataFrame:
    """Add `is_mass_stop`: whether far more series stopped at once than usual, and none came."""
    step = pl.col("step").median()
    lives = lives.with_columns(slot=pl.when("went").then((pl.col("last") / step).round()))
    lives = lives.with_columns(together=pl.col("slot").count().over("slot"))
    sizes = lives.unique("slot")["together"].sort(descending=True)
    usual = sizes[2] if len(sizes) > 2 else 0
    firsts = pl.col("first").sort()
    before, after = (
        firsts.search_sorted(pl.col("last") + side * _REPLACING_STEPS * step) for side in (-1, 1)
    )
    is_many = pl.col("together") >= max(_MASS_SERIES, _MASS_RATIO * usual)
    return lives.with_columns(is_mass_stop=is_many & (2 * (after - before) < pl.col("together")))
