"""What the page shows of an open incident: its worst series, in words and in points."""

from typing import Any

import polars as pl

from rpe_fast.analysis.charts.curves import flag_rule, read_curves, with_band
from rpe_fast.analysis.charts.figure import base_layout, label, series_figure
from rpe_fast.analysis.events.wording import event_cells
from rpe_fast.analysis.incidents.ranking import Incidents
from rpe_fast.analysis.incidents.wording import incident_cells
from rpe_fast.analysis.report.packing import packed_curves
from rpe_fast.analysis.scored.timeaxis import MICROSECONDS
from rpe_fast.support.terminal import plain

_MOST_CHARTS = 200
_CHARTS_AN_INCIDENT = 8
# Search finds an incident by this many of its series.
_SEARCHED_NAMES = 40
_NAME_LENGTH = 90
# A chart shows this many steps on each side of an incident, or half its length if that is more.
_CONTEXT_STEPS = 60
# The shares of a chart's points.
_SHARES = {"near": 0.45, "week": 0.2, "whole": 0.35}


def details(found: Incidents) -> dict[str, Any]:
    """The incidents and the curves that the page's scripts draw."""
    search = found.search
    scored = search.scored
    axis = scored.axis
    charted = _charted(found)
    windows = _windows(charted, axis.is_date)
    chosen = search.series.join(charted, on="series", how="semi")
    rows = read_curves(scored, chosen, windows.filter(pl.col("part") != "whole"))
    threshold, direction = flag_rule(scored, rows)
    peaks = event_cells(charted.with_columns(pl.col("value", "expected") - pl.col("base")), axis)
    events = charted.select(
        "incident",
        "series",
        near=pl.concat_list(axis.plotted(pl.col("from")), axis.plotted(pl.col("to"))),
        start=axis.plotted(pl.col("start_at")),
        end=axis.plotted(pl.col("end_at")),
        rows="flagged_rows",
        isSilent=pl.col("kind") == "silent",
        name=pl.Series([_short(name) for name in charted["name"]]),
        label=pl.Series(
            [
                label(_short(name)) + " (increase)" * bool(is_counter)
                for name, is_counter in charted.select("name", "is_counter").rows()
            ]
        ),
        why=pl.Series(
            [
                _why(cells, axis.is_date, is_counter)
                for cells, is_counter in zip(peaks.to_dicts(), charted["is_counter"], strict=True)
            ]
        ),
    ).rows_by_key("incident", named=True)
    listed = found.worst.select(
        "incident",
        "severity",
        "series_count",
        change=pl.when(pl.col("kind") == "silent").then(-1.0).otherwise("change").fill_null(0.0),
        start=axis.plotted(pl.col("start_at")),
        end=axis.plotted(pl.col("end_at")),
        duration=pl.col("end_at") - pl.col("start_at"),
        names=pl.col("members").list.head(_SEARCHED_NAMES),
    ).to_dicts()
    for incident, cells in zip(listed, incident_cells(found).to_dicts(), strict=True):
        own = incident["events"] = events[incident["incident"]]
        incident["near"] = [min(one["near"][0] for one in own), max(one["near"][1] for one in own)]
        incident["names"] = [_short(name) for name in incident["names"]]
        incident["why"] = _shared_why(cells, incident["series_count"], len(own))
    return {
        "incidents": listed,
        "curves": packed_curves(with_band(rows, threshold, direction), windows, axis),
        "figure": series_figure(axis.is_date, threshold, direction),
        "layout": base_layout(axis.is_date),
        "isDate": axis.is_date,
        "threshold": threshold,
    }


def _charted(found: Incidents) -> pl.DataFrame:
    """The worst event of each series that gets a chart, with the times `from` and `to` to show.

    Every incident has a chart of its worst series, and one that is shared has two at least.
    """
    place = pl.int_range(pl.len()).over("incident")
    events = (
        found.worst.select("incident")
        .join(found.events, on="incident", maintain_order="left_right")
        .unique(["incident", "series"], keep="first", maintain_order=True)
        # Series that rose, fell and went silent take turns, so that the charts show each.
        .with_columns(
            order=pl.col("incident").rle_id(),
            turn=pl.int_range(pl.len()).over("incident", "direction"),
        )
        .sort("order", "turn", maintain_order=True)
        .filter(place < _CHARTS_AN_INCIDENT)
    )
    is_needed = place < 2
    events = events.filter(is_needed | ((~is_needed).cum_sum() <= _MOST_CHARTS - is_needed.sum()))
    events = events.join(
        found.search.series.select("series", "step", "is_counter"),
        on="series",
        maintain_order="left",
    )
    start, end = pl.col("start_at").min(), pl.col("end_at").max()
    context = pl.max_horizontal(_CONTEXT_STEPS * pl.col("step").median(), (end - start) / 2)
    return events.with_columns(
        (start - context).over("incident").alias("from"), to=(end + context).over("incident")
    )


def _windows(charted: pl.DataFrame, is_date: bool) -> pl.DataFrame:
    """The ranges that each chart draws: near its incident, a week before, and the whole series."""
    near = charted.select("series", "from", "to").with_row_index("chart")
    whole = near.unique("series", keep="first")
    parts = {
        "near": near,
        "whole": whole.with_columns(pl.lit(float("-inf")).alias("from"), to=float("inf")),
    }
    if is_date:
        parts["week"] = near.with_columns(pl.col("from", "to") - 7 * MICROSECONDS["d"])
    return pl.concat(
        part.with_columns(part=pl.lit(name), share=_SHARES[name]) for name, part in parts.items()
    )


def _short(name: str) -> str:
    name = plain(name)
    half = _NAME_LENGTH // 2
    return name if len(name) <= _NAME_LENGTH else f"{name[:half]}…{name[-half:]}"


def _why(event: dict[str, str], is_date: bool, is_counter: bool) -> str:
    period = f"from {event['start']} to {event['end']}"
    if event["kind"] == "silent":
        return f"It reported no value {period}."
    if event["kind"] == "stuck":
        return f"It kept repeating one value, and was flagged {period}."
    verb = "rose by" if is_counter else "was"
    run = "" if event["rows"] == "1" else f" Flagged: {event['rows']} rows, {period}."
    return (
        f"At {'' if is_date else 'time '}{event['peak_time']} it {verb} {event['value']} where "
        f"{event['expected']} was expected: a score of {event['score']}.{run}"
    )


def _shared_why(incident: dict[str, str], series: int, charted: int) -> str:
    start, end = incident["start"], incident["end"]
    period = f"at {start}" if start == end else f"from {start} to {end}"
    some = f" {charted} have charts." if charted < series else ""
    return f"{series:,} series, {period}: {incident['change']}.{some}"
