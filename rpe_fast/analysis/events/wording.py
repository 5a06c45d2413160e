"""Events in words and rounded figures, alike in the terminal and in the report."""

import math

import polars as pl

from rpe_fast.analysis.events.ranking import Ranking
from rpe_fast.analysis.events.search import Search
from rpe_fast.analysis.scored.catalog import highest_score
from rpe_fast.analysis.scored.timeaxis import TimeAxis
from rpe_fast.support.terminal import counted, first_few, plain, table

_DIGITS = 4
_MOST_DIGITS = 16
_NAMES_SHOWN = 5
_SUFFIXES = {"M": 1e6, "G": 1e9, "T": 1e12}
_ROUNDING = 1e-12


def headline(ranking: Ranking) -> str:
    """How much was found, in a few words."""
    searched = len(ranking.search.series)
    found = counted(ranking.events, "event") if ranking.events else "No events"
    some = f"{ranking.series:,} of " if 0 < ranking.series < searched else ""
    return f"{found} in {some}{searched:,} series"


def silence_note(search: Search, how: str) -> str:
    """The series that went silent, and `how` to list them. Empty where there are none."""
    longest = search.silences.sort("steps", descending=True, maintain_order=True)
    names = longest.unique("series", keep="first", maintain_order=True).join(
        search.series, on="series", maintain_order="left"
    )["name"]
    if names.is_empty():
        return ""
    shown = plain(first_few(names.head(_NAMES_SHOWN).to_list(), _NAMES_SHOWN, "; ", len(names)))
    return f"{len(names):,} series went silent: {shown}. Pass {how} to list them as events."


def quiet_advice(search: Search) -> str:
    """Why a search found nothing, and what to try."""
    scored = search.scored
    if search.series.is_empty():
        return "There are no rows."
    if flagged := int(search.series["flagged"].sum()):
        first, last = scored.axis.texts(
            pl.Series([search.series["first"].min(), search.series["last"].max()])
        )
        return (
            f"Outside this time range, {counted(flagged, 'row')} got flagged. "
            f"The data runs from {first} to {last}."
        )
    highest = highest_score(scored, search.series)
    if highest is None:
        return (
            "No row has a score, so nothing was checked: the series may be shorter than the "
            "warm-up, or have no values. The status column says why."
        )
    if scored.threshold is None:
        return f"No row was flagged. The highest score is {_score(highest)}."
    return (
        f"No row was flagged. The highest score is {_score(highest)} and the threshold "
        f"{scored.threshold:g}: to see milder cases, pass a lower --threshold."
    )


def event_cells(events: pl.DataFrame, axis: TimeAxis) -> pl.DataFrame:
    """The rows of `Ranking.worst` as plain text."""
    count = len(events)
    peaks = events["peak_at"].fill_null(events["start_at"])
    times = axis.texts(pl.concat([events["start_at"], events["end_at"], peaks]))
    pairs = [_pair(*pair) for pair in events.select("value", "expected").iter_rows()]
    cells = {
        "severity": [severity_text(severity) for severity in events["severity"]],
        "kind": events["kind"],
        "score": [_score(score) for score in events["peak_score"]],
        "start": times[:count],
        "end": times[count : 2 * count],
        "duration": [axis.brief(span) for span in events["end_at"] - events["start_at"]],
        "peak_time": times[2 * count :],
        "rows": [f"{rows:,}" if rows else "" for rows in events["flagged_rows"]],
        "direction": events["direction"].fill_null(""),
        "value": [pair[0] for pair in pairs],
        "expected": [pair[1] for pair in pairs],
        "series": [plain(name) for name in events["name"]],
    }
    return pl.DataFrame(cells, schema=dict.fromkeys(cells, pl.String))


def events_text(ranking: Ranking) -> str:
    """The worst events as a table for the terminal, under their headline."""
    if not ranking.events:
        return f"{headline(ranking)}. {quiet_advice(ranking.search)}"
    axis = ranking.search.scored.axis
    cells = event_cells(ranking.worst(), axis).drop("peak_time", "end", "direction")
    return worst_text(headline(ranking), cells, ranking.events, axis)


def worst_text(heading: str, cells: pl.DataFrame, total: int, axis: TimeAxis) -> str:
    """A heading, and a table of the worst of `total` events or incidents."""
    if cells.is_empty():
        return f"{heading}."
    some = "The worst" if len(cells) == 1 else f"The {len(cells):,} worst"
    which = some if len(cells) < total else "Worst first"
    note = f" (start: {plain(axis.note)})" if axis.note else ""
    figures = {"severity", "score", "duration", "rows", "value", "expected"}
    return f"{heading}. {which}{note}:\n\n{table(cells.columns, cells.rows(), right=figures)}"


def severity_text(severity: float) -> str:
    """A severity with about as many digits as tell it from its neighbours."""
    return f"{severity:,.{2 if severity < 1 else 1 if severity < 100 else 0}f}"


def _score(score: float | None) -> str:
    return f"{score:.1f}" if score is not None and score < 1000 else _number(score, 3)


def _pair(value: float | None, expected: float | None) -> tuple[str, str]:
    """Two numbers, with enough digits to show how they differ."""
    digits = _DIGITS
    if value and expected:
        if 0 < (change := abs(value / expected - 1)) < 1:
            digits = min(max(digits, 2 + math.ceil(-math.log10(change))), _MOST_DIGITS)
        if abs(expected) < _ROUNDING * min(abs(value), 1):
            expected = 0.0
    return _number(value, digits), _number(expected, digits)


def _number(number: float | None, digits: int) -> str:
    """A number to so many digits. From a million on it has a suffix, as on the charts' axes."""
    if number is None:
        return ""
    rounded = abs(float(f"{number:.{digits}g}"))
    for suffix, size in _SUFFIXES.items() if digits <= _DIGITS + 1 else ():
        if size <= rounded < 1000 * size:
            return f"{number / size:.{digits}g}{suffix}"
    return f"{number:,.0f}" if 10**digits <= rounded < 1e15 else f"{number:,.{digits}g}"
