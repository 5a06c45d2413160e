"""The points that a chart of a series draws: thinned without losing spikes, with a normal band."""

import itertools

import numpy as np
import polars as pl

from rpe_fast.analysis.scored.catalog import rows_of
from rpe_fast.analysis.scored.data import Scored
from rpe_fast.analysis.scored.increases import increases
from rpe_fast.analysis.scored.spacing import Line
from rpe_fast.options import Options

# Rows held at once. Beyond this, they are thinned as they are read.
_ROWS_AT_ONCE = 1_000_000
_BAND_ROWS = 100
# So many rows on one side, all scoring 0, show that only the other side counts.
_ONE_SIDED_ROWS = 15
# A stretch is drawn by its lowest, its highest and its strangest row.
_KEPT_A_STRETCH = 3
# Of a longer window, only this many steps are spared while reading.
_MOST_SPARED = 1500


def read_curves(
    scored: Scored,
    chosen: pl.DataFrame,
    windows: pl.DataFrame | None = None,
    between: tuple[float, float] = (-np.inf, np.inf),
) -> pl.DataFrame:
    """The rows of some series of the catalog, by series and time, in bounded memory.

    Rows in `windows` (`series`, `from` and `to`) are spared any thinning. Counters are given by
    their increases.
    """
    is_counter = pl.col("is_counter").fill_null(False)
    counters = chosen.filter(is_counter)
    gauges = rows_of(scored, chosen.filter(~is_counter)).drop("time")
    rates = (part.drop("base").lazy() for part in increases(scored, counters))
    is_large = chosen["rows"].sum() > _ROWS_AT_ONCE
    first, last = (pl.col(end).clip(*between) for end in ("first", "last"))
    shown = chosen.with_columns(first, last).with_columns(
        step=((last - first) / pl.col("rows")).replace(0.0, 1.0)
    )
    parts = []
    for whole in itertools.chain([gauges], rates if len(counters) else ()):
        rows = whole.filter(pl.col("at").is_between(*between))
        if is_large:
            rows = _thinned_as_read(rows, shown.sort("series"), windows)
        parts.append(rows.collect(engine="streaming"))
    return pl.concat(parts).sort("series", "at", "value")


def _thinned_as_read(
    rows: pl.LazyFrame, chosen: pl.DataFrame, windows: pl.DataFrame | None
) -> pl.LazyFrame:
    line = Line(chosen)
    starts = stops = np.empty(0)
    if windows is not None:
        starts = line.places(windows, "from")
        stops = np.sort(np.minimum(line.places(windows, "to"), starts + _MOST_SPARED))
        starts = np.sort(starts)
    stretches = max(_ROWS_AT_ONCE // 10 // len(chosen), 100)
    length = np.ones(chosen["series"].to_numpy().max() + 1)
    length[chosen["series"].to_numpy()] = chosen["rows"].to_numpy() / stretches

    def thinned(part: pl.DataFrame) -> pl.DataFrame:
        places = line.places(part)
        stretch = (places / length[part["series"].to_numpy()]).astype(np.int64)
        is_spared = starts.searchsorted(places, "right") > stops.searchsorted(places)
        return part.filter(is_spared | _extremes(part, stretch))

    held = rows.clear().collect()
    room = _ROWS_AT_ONCE
    for batch in rows.collect_batches():
        held.vstack(batch, in_place=True)
        if len(held) > room:
            held = thinned(held)
            room = max(room, 2 * len(held))
    return held.lazy()


def flag_rule(scored: Scored, rows: pl.DataFrame) -> tuple[float, str]:
    """The threshold and direction behind the flags: as recorded, or else as `rows` show them."""
    if scored.options and scored.threshold:
        return scored.threshold, scored.options["direction"]
    rows = rows.filter(pl.col("score").is_not_nan())
    direction = "both"
    for side, other in (("up", pl.col("residual") < 0), ("down", pl.col("residual") > 0)):
        scores = rows.filter(other)["score"]
        if len(scores) > _ONE_SIDED_ROWS and scores.max() == 0:
            direction = side
    if scored.threshold:
        return scored.threshold, direction
    quiet, flagged = (pl.col("score").filter(is_anomaly=flag) for flag in (False, True))
    highest, lowest = rows.select(highest=quiet.max(), lowest=flagged.min()).row(0)
    usual = Options.from_preset().threshold
    if lowest is not None and lowest <= usual:
        return (lowest + min(highest or 0, lowest)) / 2, direction
    return max(usual, highest or 0), direction


def with_band(rows: pl.DataFrame, threshold: float, direction: str) -> pl.DataFrame:
    """Give rows sorted by series and time `lower` and `upper`: the file's, or else an estimate.

    Where only one direction is flagged, the band's other edge is `expected`.
    """
    expected = pl.col("expected")
    if "lower" not in rows:
        margin = pl.col("margin")
        rows = _with_margin(rows, threshold)
        rows = rows.with_columns(lower=expected - margin, upper=expected + margin)
    edges = {
        name: pl.when(pl.col(name).is_infinite() | (direction == side))
        .then(expected)
        .otherwise(name)
        for name, side in (("lower", "up"), ("upper", "down"))
    }
    return rows.with_columns(**edges)


def _with_margin(rows: pl.DataFrame, threshold: float) -> pl.DataFrame:
    """Add `margin`: an estimate of how far from `expected` is still normal.

    Were a score in proportion to its residual, each row would tell the residual that meets the
    threshold. A score also weighs context, so a small residual tells too little: the band is the
    widest that the recent unflagged rows tell. A flagged row inside that narrows it to its own
    figure, so the flagged rows are the ones outside the band.
    """
    size = pl.col("residual").abs()
    score = pl.col("score")
    is_flagged = pl.col("is_anomaly")
    # A score made from a p-value can be near 0 at any residual.
    own = pl.when(score > 0).then(size / score.clip(min(threshold, 1.0)) * threshold)
    # An unflagged row lies inside the band, even at a score of 0 or of just the threshold.
    holding = pl.max_horizontal(own, size * (1 + 1e-9))
    widest = (
        pl.when(~is_flagged).then(holding).rolling_max(_BAND_ROWS, min_samples=1).over("series")
    )
    margin = pl.when(is_flagged & (size <= pl.col("margin"))).then(own).otherwise("margin")
    return rows.with_columns(margin=widest).with_columns(
        margin=pl.when(score.is_not_null()).then(pl.coalesce(margin, own, 0.0))
    )


def thin(rows: pl.DataFrame, windows: pl.DataFrame) -> pl.DataFrame:
    """Of sorted rows, at most about `points` in each window of a `series`, `from` and `to`.

    Where windows overlap, the rows of both are kept.
    """
    series = rows["series"].to_numpy()
    at = rows["at"].to_numpy()
    is_kept = np.zeros(len(rows), bool)
    picks = [np.empty(0, np.int64)]
    stretches = [np.empty(0, np.int64)]
    numbered = 0
    for own, start, end, points in windows.select("series", "from", "to", "points").iter_rows():
        low, high = series.searchsorted(np.array([own, own + 1], series.dtype))
        first = low + at[low:high].searchsorted(start)
        stop = low + at[low:high].searchsorted(end, "right")
        if stop - first <= points:
            is_kept[first:stop] = True
            continue
        is_kept[[first, stop - 1]] = True
        picks.append(np.arange(first, stop))
        stretches.append(
            numbered + np.arange(stop - first) * (points // _KEPT_A_STRETCH) // (stop - first)
        )
        numbered += points
    picked = np.concatenate(picks)
    extremes = _extremes(rows.select("series", "value", "score")[picked], np.concatenate(stretches))
    is_kept[picked[extremes]] = True
    return rows.filter(is_kept)


def _extremes(rows: pl.DataFrame, stretch: np.ndarray) -> np.ndarray:
    """Whether each row is the lowest, highest or strangest of its stretch of its series."""
    row = pl.col("row")
    value = pl.col("value")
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
    kept = np.zeros(len(rows), bool)
    for name in ("low", "high", "strange"):
        kept[picks[name].drop_nulls().to_numpy()] = True
    return kept
