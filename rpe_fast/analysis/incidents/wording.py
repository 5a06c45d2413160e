"""Incidents in words, alike in the terminal, in tables and in the report."""

from typing import Any

import polars as pl

from rpe_fast.analysis.events.wording import quiet_advice, severity_text, worst_text
from rpe_fast.analysis.incidents.ranking import Incidents
from rpe_fast.support.terminal import counted

_GENERAL_SHARE = 0.8


def headline(found: Incidents) -> str:
    """How much was found, in a few words."""
    searched = len(found.search.series)
    if not found.count:
        return f"No incidents in {searched:,} series"
    troubled = found.events["series"].n_unique()
    some = f"{troubled:,} of " if troubled < searched else ""
    events = counted(len(found.events), "event")
    return f"{counted(found.count, 'incident')}, from {events} in {some}{searched:,} series"


def subject(incident: dict[str, Any]) -> str:
    """Which series an incident hit, as in "27 of 30 in region=eu-2"."""
    count = incident["series_count"]
    if count == 1:
        return str(incident["members"][0])
    share = f"{incident['matching']:,} of {incident['out_of']:,}"
    if not incident["shared"]:
        return f"{share} series, such as {incident['members'][0]}"
    others = count - incident["matching"]
    return f"{share} in {incident['shared']}" + (
        f" and {counted(others, 'other')}" if others else ""
    )


def movement(incident: dict[str, Any]) -> str:
    """What the series did, as in "down 25%", "up 12x", "silent" or, if they differ, "24 down"."""
    is_general = incident["agreeing"] >= _GENERAL_SHARE * incident["series_count"]
    return ("" if is_general else f"{incident['agreeing']:,} ") + _change(incident)


def _change(incident: dict[str, Any]) -> str:
    if incident["kind"] in ("silent", "stuck"):
        return str(incident["kind"])
    direction = str(incident["direction"])
    change = incident["change"]
    if not change or (change > 0) != (direction == "up") or abs(change) > 1e4:
        return direction
    if change >= 2:
        return f"up {1 + change:,.{int(change < 9)}f}x"
    percent = 100 * abs(change)
    return f"{direction} {percent:,.0f}%" if percent >= 9.5 else f"{direction} {percent:.2g}%"


def incident_cells(found: Incidents) -> pl.DataFrame:
    """The worst incidents as text."""
    worst = found.worst
    axis = found.search.scored.axis
    times = axis.texts(pl.concat([worst["start_at"], worst["end_at"]]))
    rows = worst.select(
        pl.col("members").list.head(1),
        *(
            "series_count",
            "agreeing",
            "matching",
            "out_of",
            "shared",
            "kind",
            "direction",
            "change",
        ),
    ).to_dicts()
    cells = {
        "severity": [severity_text(severity) for severity in worst["severity"]],
        "kind": worst["kind"],
        "start": times[: len(worst)],
        "end": times[len(worst) :],
        "duration": [axis.brief(span) for span in worst["end_at"] - worst["start_at"]],
        "change": [movement(row) for row in rows],
        "series": [subject(row) for row in rows],
    }
    return pl.DataFrame(cells, schema=dict.fromkeys(cells, pl.String))


def summaries(found: Incidents) -> pl.Series:
    """Each in a line: "27 of 30 in region=eu-2, down 25%, 2026-03-02 14:05 to 14:35"."""
    start, end = pl.col("start"), pl.col("end")
    is_same_day = (start.str.head(11) == end.str.head(11)) & end.str.contains(" ")
    until = pl.when(is_same_day).then(end.str.slice(11)).otherwise(end)
    period = pl.when(start == end).then(start).otherwise(start + " to " + until)
    line = pl.concat_str("series", "change", period, separator=", ")
    return incident_cells(found).select(line).to_series()


def incidents_text(found: Incidents) -> str:
    """The worst incidents as a table for the terminal, under their headline."""
    if not found.count:
        return f"{headline(found)}. {quiet_advice(found.search)}"
    cells = incident_cells(found).drop("end", "kind")
    return worst_text(headline(found), cells, found.count, found.search.scored.axis)
