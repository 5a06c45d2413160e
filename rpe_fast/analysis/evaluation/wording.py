"""An evaluation as text for the terminal."""

from typing import Any

import polars as pl

from rpe_fast.analysis.evaluation.known import KnownIncidents
from rpe_fast.analysis.evaluation.table import Evaluation
from rpe_fast.analysis.scored.timeaxis import MICROSECONDS, TimeAxis
from rpe_fast.support.terminal import counted, plain, table


def headline(found: Evaluation) -> str:
    """What was looked at."""
    sweep = found.sweep
    first, last = sweep.search.scored.axis.texts(pl.Series([sweep.first, sweep.last]))
    text = f"{len(sweep.search.series):,} series, scored from {first} to {last}"
    if sweep.known is not None:
        text += f", with {counted(sweep.labelled, 'known incident')}"
    if isinstance(sweep.known, KnownIncidents):
        names = ", ".join(sweep.known.matched_by)
        text += f" matched by {names}" if names else " of the whole fleet"
        if left := sweep.known.count - sweep.labelled:
            text += f" (and {left:,} on no scored row)"
    return plain(text)


def evaluation_text(found: Evaluation) -> str:
    """The headline, a line for each threshold, and the suggestion with its reason."""
    scored = found.sweep.search.scored
    cells = [
        _cells(row, scored.axis) | {"": _marks(row, scored.threshold)}
        for row in found.table.to_dicts()
    ]
    header = list(cells[0])
    body = table(header, [list(row.values()) for row in cells], right=header[:-1])
    return f"{headline(found)}.\n\n{body}\n\n{_advice(found)}"


def _cells(row: dict[str, Any], axis: TimeAxis) -> dict[str, str]:
    cells = {
        "threshold": f"{row['threshold']:g}",
        "flagged rows": f"{row['flagged_rows']:,}",
        "events": f"{row['events']:,}",
    }
    if axis.day:
        cells["a day"] = _rate(row["events_per_day"])
    if "found" in row:
        cells["found"] = f"{row['found']:,} of {row['labelled']:,}"
        for name in ("recall", "precision", "f1"):
            cells[name] = "" if row[name] is None else f"{row[name]:.2f}"
        unit = MICROSECONDS["s"] if axis.is_date else 1
        cells["delay"] = "" if row["delay"] is None else axis.brief(row["delay"] * unit) or "0"
    return cells


def _rate(events: float) -> str:
    return f"{events:,.{2 if events < 1 else 1 if events < 100 else 0}f}"


def _marks(row: dict[str, Any], current: float | None) -> str:
    marks = {"as scored": row["threshold"] == current, "suggested": row["suggested"]}
    return ", ".join(mark for mark, applies in marks.items() if applies)


def _advice(found: Evaluation) -> str:
    chosen = found.table.filter("suggested")
    if found.budget is not None:
        aim = f"at most {found.budget:g} events a day (--events-per-day)"
        if chosen.is_empty():
            return f"None of these thresholds gives {aim}."
        if chosen["threshold"][0] == found.lowest:
            return f"Suggested: keep --threshold {found.lowest:g}, which gives {aim}."
        return (
            f"Suggested: --threshold {chosen['threshold'][0]:g}, the lowest tried that gives {aim}."
        )
    if len(chosen):
        return f"Suggested: --threshold {chosen['threshold'][0]:g}, which has the best F1."
    if found.sweep.known is not None:
        return "No threshold finds a known incident."
    return "The times are not dates, so choose by the count of events, or pass --labels."
