"""The points that a chart of a series draws: thinned without losing spikes, with a normal band."""

import numpy as np
import polars as pl

from rpe_fast.analysis.scored.catalog import rows_of
from rpe_fast.analysis.scored.data import Scored
from rpe_fast.analysis.scored.spacing import Line
from rpe_fast.options import Options

# Rows held at once. Beyond this, they are thinned as they are read.
_ROWS_AT_ONCE = 1_000_000
_BAND_ROWS = 100
# So many rows on one side, all scoring 0, show that only the other side counts.
_ONE_SIDED_ROWS = 15
# A stretch is drawn by its lowest, its highest and its strangest row.
_KEPT_A_STRETCH = 3
CONTEXT_ROWS = 90


def read_curves(
    scored: Scored,
    chosen: pl.DataFrame,
    peaks: pl.DataFrame | None = None,
    between: tuple[float, float] = (-np.inf, np.inf),
) -> pl.DataFrame:
    """The rows of some series of the catalog, by series and time, in bounded memory.

    Rows around `peaks` (`series` and `at`) are spared any thinning.
    """
    rows = rows_of(scored, chosen).drop("time").filter(pl.col("at").is_between(*between))
    if chosen["rows"].sum() > _ROWS_AT_ONCE:
        first, last = (pl.col(end).clip(*between) for end in ("first", "last"))
        chosen = chosen.with_columns(first, last).with_columns(
            step=((last - first) / pl.col("rows")).replace(0.0, 1.0)
        )
        rows = _thinned_as_read(rows, chosen.sort("series"), peaks)
    return rows.collect(engine="streaming").sort("series", "at", "value")


def _thinned_as_read(
    rows: pl.LazyFrame, chosen: pl.DataFrame, peaks: pl.DataFrame | None
) -> pl.LazyFrame:
    line = Line(chosen)
    spared = np.empty(0) if peaks is None else np.sort(line.places(peaks))
    stretches = max(_ROWS_AT_ONCE // 10 // len(chosen), 100)
    length = np.ones(chosen["series"].to_numpy().max() + 1)
    length[chosen["series"].to_numpy()] = chosen["rows"].to_numpy() / stretches

    def thinned(part: pl.DataFrame) -> pl.DataFrame:
        places = line.places(part)
        stretch = (places / length[part["series"].to_numpy()]).astype(np.int64)
        return _extremes(part, stretch, _is_near(places, spared, CONTEXT_ROWS))

    held, room = rows.clear().collect(), _ROWS_AT_ONCE
    for batch in rows.collect_batches():
        held.vstack(batch, in_place=True)
        if len(held) > room:
            held = thinned(held)
            room = max(room, 2 * len(held))
    return held.lazy()


def flag_rule(scored: Scored, rows: pl.DataFrame) -> tuple[float, str]:
    """The threshold and direction behind the flags: as recorded, or else as `rows` show them."""
    if scored.options:
        return scored.options["threshold"], scored.options["direction"]
    rows = rows.filter(pl.col("score").is_not_nan())
    direction = "both"
    for side, other in (("up", pl.col("residual") < 0), ("down", pl.col("residual") > 0)):
        scores = rows.filter(other)["score"]
        if len(scores) > _ONE_SIDED_ROWS and scores.max() == 0:
            direction = side
    quiet, flagged = (pl.col("score").filter(is_anomaly=flag) for flag in (False, True))
    highest, lowest = rows.select(highest=quiet.max(), lowest=flagged.min()).row(0)
    usual = Options.from_preset().threshold
    if lowest is not None and lowest <= usual:
        return (lowest + min(highest or 0, lowest)) / 2, direction
    return max(usual, highest or 0), direction


def with_band(rows: pl.DataFrame, threshold: float) -> pl.DataFrame:
    """Add `margin` to rows sorted by series and time: how far from `expected` is still normal.

    Were a score in proportion to its residual, each row would tell the residual that meets the
    threshold. A score also weighs context, so a small residual tells too little: the band is the
    widest that the recent unflagged rows tell. A flagged row inside that narrows it to its own
    figure, so the flagged rows are the ones outside the band.
    """
    size, score, is_flagged = pl.col("residual").abs(), pl.col("score"), pl.col("is_anomaly")
    # A score made from a p-value can be near 0 at any residual.
    own = pl.when(score > 0).then(size / score.clip(min(threshold, 1.0)) * threshold)
    widest = pl.when(~is_flagged).then(own).rolling_max(_BAND_ROWS, min_samples=1).over("series")
    margin = pl.when(is_flagged & (size <= pl.col("margin"))).then(own).otherwise("margin")
    return rows.with_columns(margin=widest).with_columns(
        margin=pl.when(score.is_not_null()).then(pl.coalesce(margin, own, 0.0))
    )


def thin(rows: pl.DataFrame, points: int, peaks: pl.DataFrame | None = None) -> pl.DataFrame:
    """At most about `points` rows of each sorted series, and all the rows around `peaks`."""
    count = pl.len().over("series")
    stretch = pl.int_range(pl.len()).over("series") * (points // _KEPT_A_STRETCH) // count
    is_end = pl.col("series").is_first_distinct() | pl.col("series").is_last_distinct()
    marks = rows.select(stretch=stretch, spared=is_end | (count <= points))
    spared = marks["spared"].to_numpy()
    if peaks is not None:
        found = rows.select("series", "at").with_row_index().join(peaks, on=["series", "at"])
        centres = found.group_by("series", "at").first()["index"].cast(pl.Int64).sort().to_numpy()
        spared = spared | _is_near(np.arange(len(rows)), centres, CONTEXT_ROWS)
    return _extremes(rows, marks["stretch"].to_numpy(), spared)


def _extremes(rows: pl.DataFrame, stretch: np.ndarray, spared: np.ndarray) -> pl.DataFrame:
    """The spared rows and, of each stretch of a series, the lowest, highest and strangest."""
    row, value = pl.col("row"), pl.col("value")
    picks = (
        rows.select("series", "value", "score", stretch=pl.Series(stretch))
        .with_row_index("row")
        .group_by("series", "stretch")
        .agg(
            low=row.get(value.arg_min().fill_null(0)),
            high=row.get(value.arg_max().fill_null(0)),
            strange=row.get(pl.col("score").arg_max()),
        )
    )
    kept = spared.copy()
    for name in ("low", "high", "strange"):
        kept[picks[name].drop_nulls().to_numpy()] = True
    return rows.filter(kept)


def _is_near(places: np.ndarray, centres: np.ndarray, reach: int) -> np.ndarray:
    """Whether each place is within `reach` of any of some sorted centres."""
    following = np.append(centres, np.inf)[centres.searchsorted(places - reach)]
    is_near: np.ndarray = following <= places + reach
    return is_near
