"""Events in words and rounded figures, alike in the terminal and in the report."""

import math

import polars as pl

from rpe_fast.analysis.events.table import Ranking, Search
from rpe_fast.analysis.scored.catalog import highest_score
from rpe_fast.analysis.scored.timeaxis import TimeAxis
from rpe_fast.support.terminal import counted, plain, table

_DIGITS, _MOST_DIGITS = 4, 16
_SUFFIXES = {"M": 1e6, "G": 1e9, "T": 1e12}
_ROUNDING = 1e-12


def headline(ranking: Ranking) -> str:
    """How much was found, in a few words."""
    searched = len(ranking.search.series)
    found = counted(ranking.events, "event") if ranking.events else "No events"
    some = f"{ranking.series:,} of " if 0 < ranking.series < searched else ""
    return f"{found} in {some}{searched:,} series"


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
    if scored.options is None:
        return f"No row was flagged. The highest score is {_score(highest)}."
    return (
        f"No row was flagged. The highest score is {_score(highest)} and the threshold "
        f"{scored.options['threshold']:g}: to see milder cases, score with a lower --threshold."
    )


def event_cells(events: pl.DataFrame, axis: TimeAxis) -> pl.DataFrame:
    """The rows of `Ranking.worst` as plain text."""
    count = len(events)
    times = axis.texts(pl.concat([events[f"{name}_at"] for name in ("start", "end", "peak")]))
    pairs = [_pair(*pair) for pair in events.select("value", "expected").iter_rows()]
    return pl.DataFrame(
        {
            "score": [_score(score) for score in events["peak_score"]],
            "start": times[:count],
            "end": times[count : 2 * count],
            "peak_time": times[2 * count :],
            "rows": [f"{rows:,}" for rows in events["flagged_rows"]],
            "direction": events["direction"],
            "value": [pair[0] for pair in pairs],
            "expected": [pair[1] for pair in pairs],
            "series": [plain(name) for name in events["name"]],
        }
    )


def events_text(ranking: Ranking, limit: int | None = None) -> str:
    """The worst events as a table for the terminal, under their headline."""
    if not ranking.events:
        return f"{headline(ranking)}. {quiet_advice(ranking.search)}"
    axis = ranking.search.scored.axis
    cells = event_cells(ranking.worst().slice(0, limit), axis).drop("peak_time")
    if cells.is_empty():
        return f"{headline(ranking)}."
    start, end = pl.col("start"), pl.col("end")
    is_same_day = pl.lit(axis.is_date) & (start.str.head(11) == end.str.head(11))
    cells = cells.with_columns(
        end=pl.when(is_same_day & end.str.contains(" ")).then(end.str.slice(11)).otherwise(end)
    )
    some = "The worst" if len(cells) == 1 else f"The {len(cells):,} worst"
    which = some if len(cells) < ranking.events else "Worst first"
    note = f" (start and end: {plain(axis.note)})" if axis.note else ""
    body = table(cells.columns, cells.rows(), right={"score", "rows", "value", "expected"})
    return f"{headline(ranking)}. {which}{note}:\n\n{body}"


def _score(score: float) -> str:
    return f"{score:.1f}" if score < 1000 else _number(score, 3)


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
