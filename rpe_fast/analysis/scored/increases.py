"""Counters by their increase from row to row, which is what was scored.

Beside its running total, a counter's worst outage is a tiny change and an invisible one.
"""

from collections.abc import Iterator

import polars as pl

from rpe_fast.analysis.scored.batches import whole_series
from rpe_fast.analysis.scored.catalog import rows_of
from rpe_fast.analysis.scored.data import Scored

_IN_TOTALS = ("value", "expected", "lower", "upper")


def increases(scored: Scored, counters: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The rows of some counters of the catalog, less `base`: the total at the time before.

    That is null where a row has no rate, as after a reset.
    """
    value = pl.col("value")
    goes_on = pl.col("series").eq_missing(pl.col("series").shift())
    repeats = goes_on & (pl.col("at") == pl.col("at").shift())
    first_at_time = pl.when(~repeats).then(pl.int_range(pl.len())).forward_fill()
    base = pl.when(goes_on).then(value.shift()).gather(first_at_time)
    # Across a gap scoring finds no rate, and takes the row to be just as expected.
    span = pl.col("at").diff()
    is_unrated = (pl.col("residual") == 0) & (span > 1.5 * span.shift())
    has_rate = (value >= base) & ~is_unrated.fill_null(False)
    for rows in whole_series(rows_of(scored, counters).drop("time").drop_nulls("at"), counters):
        rows = rows.with_columns(base=pl.when(has_rate).then(base))
        yield rows.with_columns(
            pl.col(name) - pl.col("base") for name in _IN_TOTALS if name in rows
        )


def with_bases(scored: Scored, series: pl.DataFrame, flagged: pl.DataFrame) -> pl.DataFrame:
    """Give flagged rows their series' `level`, and the `base` from which their values count.

    The base of a gauge is 0. The level of a counter is the mean increase of its unflagged rows.
    """
    flagged = flagged.join(series.select("series", "level"), on="series", maintain_order="left")
    counters = series.filter("is_counter").join(flagged, on="series", how="semi")
    if counters.is_empty():
        return flagged.with_columns(base=0.0)
    usual = pl.col("value").filter(~pl.col("is_anomaly")).mean().over("series").round_sig_figs(4)
    found = pl.concat(
        rows.with_columns(increase=usual.fill_null(0.0))
        .filter("is_anomaly")
        .select("series", "at", "base", "increase")
        .unique(["series", "at"], keep="first")
        for rows in increases(scored, counters)
    )
    # The total before a file's first row is not in the file.
    guess = pl.min_horizontal("value", pl.col("expected") - pl.col("increase"))
    return flagged.join(found, on=["series", "at"], how="left", maintain_order="left").with_columns(
        base=pl.coalesce("base", pl.when(pl.col("increase").is_not_null()).then(guess), 0.0),
        level=pl.coalesce("increase", "level"),
    )
