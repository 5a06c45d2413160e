"""One row for each event: its times, peak, kind and severity.

Beside the columns that users get, an event has its `series`, `start_at`, `end_at` and `peak_at` on
the time axis, and `change`: its residuals as a share of what was expected. For a counter that
is the expected increase over `base`, the total before the peak.
"""

import polars as pl

from rpe_fast.analysis.events import severity
from rpe_fast.analysis.events.search import Search
from rpe_fast.analysis.events.turnover import fleet_end
from rpe_fast.analysis.scored.catalog import rows_of
from rpe_fast.analysis.scored.increases import with_bases
from rpe_fast.analysis.scored.spacing import nearest_rows

# A shift has at least this many flagged rows, and this share of them on one side.
_SHIFT_ROWS = 6
_SHIFT_SHARE = 0.8
# A stuck event has at least this many flagged rows, and this share of them repeat the last value
# before it.
_STUCK_ROWS = 3
_STUCK_SHARE = 0.7


def no_events(search: Search) -> pl.DataFrame:
    """The columns of events, with no row."""
    rows = rows_of(search.scored, search.series).clear().collect()
    return flagged_events(search, rows.with_columns(event=0))


def flagged_events(search: Search, flagged: pl.DataFrame) -> pl.DataFrame:
    """The events of one frame of `Search.flagged_rows`."""
    row = pl.col("row")
    residual = pl.col("residual")
    opens = pl.col("event").is_first_distinct()
    flagged = with_bases(search.scored, search.series, flagged)
    marks = (
        flagged.with_row_index("row")
        .with_columns(
            size=severity.row_size(),
            repeats=pl.col("value") == pl.when(opens).then("value").forward_fill(),
        )
        .group_by("event")
        .agg(
            start=row.min(),
            end=row.max(),
            peak=row.get(pl.col("score").arg_max()),
            rows=pl.len().cast(pl.Int64),
            size=pl.col("size").max(),
            energy=(pl.col("size") ** 2).sum(),
            above=(residual > 0).mean(),
            repeats=pl.col("repeats").mean(),
            change=residual.sum() / (pl.col("expected") - pl.col("base")).abs().sum(),
        )
    )
    start, end, peak = (flagged[marks[name]] for name in ("start", "end", "peak"))
    is_stuck = _is_stuck(search, marks, start)
    is_down = residual < 0
    is_one_sided = (marks["above"] - 0.5).abs() >= _SHIFT_SHARE - 0.5
    size = pl.max_horizontal(marks["size"], is_stuck * severity.LEAST_STUCK_SIZE)
    length = pl.lit(marks["energy"] / marks["size"] ** 2).fill_nan(pl.lit(marks["rows"]))
    return peak.select(
        "series",
        "value",
        "expected",
        "base",
        start=start["time"],
        end=end["time"],
        peak_time="time",
        peak_score="score",
        direction=pl.when(is_down).then(pl.lit("down")).otherwise(pl.lit("up")),
        flagged_rows=marks["rows"],
        kind=pl.coalesce(
            pl.when(is_stuck).then(pl.lit("stuck")),
            pl.when(is_one_sided & (marks["rows"] >= _SHIFT_ROWS)).then(pl.lit("shift")),
            pl.when(is_down).then(pl.lit("dip")).otherwise(pl.lit("spike")),
        ),
        severity=severity.severity(pl.col("score"), size, length),
        change=pl.when(marks["change"].is_finite()).then(marks["change"]),
        start_at=start["at"],
        end_at=end["at"],
        peak_at="at",
    )


def _is_stuck(search: Search, marks: pl.DataFrame, start: pl.DataFrame) -> pl.Series:
    """Whether each event repeats the value before it. A series that stays at 0 has fallen there."""
    is_stuck = (marks["rows"] >= _STUCK_ROWS) & (marks["repeats"] >= _STUCK_SHARE)
    is_stuck = (is_stuck & (start["value"] != 0)).fill_null(False)
    if not is_stuck.any():
        return is_stuck
    flat = start.filter(is_stuck)
    before, _ = nearest_rows(search.scored, search.series, flat)
    return is_stuck.scatter(is_stuck.arg_true(), before["value"].eq_missing(flat["value"]))


def silent_events(search: Search) -> pl.DataFrame:
    """A search's silences as events: from the last value to the next, or to the fleet's end."""
    silences = search.silences
    if silences.is_empty():
        return no_events(search)
    middle = (pl.col("start_at") + pl.col("end_at")) / 2
    marks = silences.select(series=pl.coalesce("twin", "series"), at=middle)
    closing = search.fleet.filter(last=fleet_end(search.fleet)).sort("values").tail(1)
    marks = pl.concat([marks, closing.select("series", at="last")])
    before, after = nearest_rows(search.scored, search.fleet, marks)
    # The series that goes on longest may end in rows that have no value.
    last = (before if after["at"][-1] is None else after).tail(1)
    before, after = before.head(-1), after.head(-1)
    events = silences.select(
        "series",
        start=pl.coalesce(before["time"], search.scored.axis.time(pl.col("start_at"))),
        end=pl.when("is_final").then(pl.lit(last["time"]).first()).otherwise(after["time"]),
        flagged_rows=pl.lit(0, pl.Int64),
        kind=pl.lit("silent"),
        severity=severity.severity(
            pl.lit(severity.SILENT_SCORE), pl.lit(severity.SILENT_SIZE), pl.col("steps") - 1
        ),
        start_at=pl.coalesce(before["at"], "start_at"),
        end_at=pl.when("is_final").then(last["at"][0]).otherwise(after["at"]),
    )
    return pl.concat([no_events(search), events], how="diagonal")
