"""`evaluate`: what each threshold gives, and which to choose."""

import math
import os
from numbers import Real
from typing import Any, NamedTuple

import polars as pl

from rpe_fast.analysis.evaluation.known import KnownIncidents, LabelColumn
from rpe_fast.analysis.evaluation.sweep import Sweep
from rpe_fast.analysis.events.search import DEFAULT_GAP, Search
from rpe_fast.analysis.scored.data import checked_threshold, open_scored
from rpe_fast.errors import InputError
from rpe_fast.io.frames import in_kind
from rpe_fast.options import Options

DEFAULT_EVENTS_PER_DAY = 5.0
_LISTED = (3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 15.0, 20.0, 30.0, 50.0)
# The suggestion is one of these, or of those listed.
_TRIED = (
    *(quarters / 4 for quarters in range(8, 40)),
    *(halves / 2 for halves in range(20, 40)),
    *(float(whole) for whole in range(20, 50, 2)),
    *(digit * 10.0**power for power in range(1, 9) for digit in (5, 6, 8, 10, 15, 20, 30)),
)


class Evaluation(NamedTuple):
    """The `table` that users get, and the `budget` of events a day if that chose its suggestion."""

    sweep: Sweep
    table: pl.DataFrame
    budget: float | None
    lowest: float
    """No threshold under this was considered for the suggestion."""


def evaluate(
    scored: Any,
    labels: Any = None,
    *,
    events_per_day: float | None = None,
    threshold: float | list[float] | None = None,
    series: Any = None,
    since: Any = None,
    until: Any = None,
    gap: int = DEFAULT_GAP,
    id: str | list[str] | None = None,
    time: str | None = None,
    value: str | list[str] | None = None,
) -> Any:
    """Count the events that each of a range of thresholds gives, and suggest one.

    Args:
        scored: What `score` returned, or the path of a scored file or folder.
        labels: Known incidents: the name of a column that marks their rows, or a file or frame
            with `start`, `end` and any of the id columns.
        events_per_day: Suggest the lowest threshold that gives at most so many. The default is
            the threshold with the best F1 where there are labels, and else 5 events a day, with no
            threshold under the one that was scored with.
        threshold: The thresholds to list, in place of the usual range.
        series, since, until: Look only at these series and rows, named as for `events`.
        gap: The most unflagged rows between two flagged rows of one event.
        id, time, value: The columns that were scored, where they cannot be found.

    Returns:
        A frame of the kind given (a Polars DataFrame for a path), one row a threshold:
        `threshold`, `flagged_rows`, `events`, `events_per_day` and `suggested`. With labels it
        also has `labelled`, `found`, `recall`, `precision`, `f1`, and the median `delay_rows` and
        `delay` in seconds.

    Example:
        >>> import polars as pl, rpe_fast
        >>> load = [90.0 if row == 300 else 30 + row % 7 / 10 for row in range(400)]
        >>> frame = pl.DataFrame({"value": load}).with_columns(outage=pl.col("value") > 80)
        >>> table = rpe_fast.evaluate(rpe_fast.score(frame), labels="outage")
        >>> table.filter("suggested").select("found", "precision").row(0)
        (1, 1.0)
    """
    filters = {"series": series, "since": since, "until": until, "gap": gap}
    columns = {"id": id, "time": time, "value": value}
    found = evaluation(scored, labels, events_per_day, threshold, filters, columns)
    return in_kind(found.table, scored)


def evaluation(
    scored: Any,
    labels: Any,
    budget: float | None,
    threshold: Any,
    filters: dict[str, Any],
    columns: dict[str, Any],
) -> Evaluation:
    """`evaluate`, with what the command needs to explain its table."""
    is_count = isinstance(budget, Real) and not isinstance(budget, bool)
    if budget is not None and not (is_count and 0 <= budget < math.inf):
        raise InputError(
            f"events_per_day (--events-per-day) must be a number of at least 0, not {budget!r}"
        )
    several = threshold if isinstance(threshold, list | tuple) else [threshold]
    given = {checked_threshold(one) for one in several if one is not None}
    truth = labels if isinstance(labels, str) else None
    with open_scored(scored, truth=truth, **columns) as data:
        if budget is not None and data.axis.day is None:
            raise InputError(
                f"events_per_day (--events-per-day) needs dates, but {data.axis.title} has none: "
                "leave it out, and choose by the count of events"
            )
        is_column = truth is not None and truth in data.column_names
        search = Search.of(data, detailed=labels is not None and not is_column, **filters)
        known: LabelColumn | KnownIncidents | None = None
        if labels is not None:
            known = (
                LabelColumn(search.fleet)
                if is_column
                else KnownIncidents(labels, data, search.fleet)
            )
        listed = given or {*_LISTED, float(data.threshold or _LISTED[0])}
        sweep = Sweep(search, sorted(given or {*listed, *_TRIED}), known)
    if sweep.first > sweep.last:
        raise InputError("no row has a score to evaluate: check the filters, and the status column")
    if known is not None and not sweep.labelled:
        name = os.fspath(labels) if isinstance(labels, str | os.PathLike) else "the labels"
        raise InputError(f"no incident of {name!r} falls on a scored row: check its times and ids")
    lowest = 0.0
    if budget is None and known is None and data.axis.day:
        budget = DEFAULT_EVENTS_PER_DAY
        # A quiet fleet is no reason to fill a budget that nobody set with noise.
        lowest = 0.0 if given else float(data.threshold or Options.from_preset().threshold)
    table = sweep.table()
    is_suggested = pl.col("threshold").eq_missing(
        _suggested(table.filter(pl.col("threshold") >= lowest), budget)
    )
    table = table.with_columns(suggested=is_suggested)
    shown = table.filter(is_suggested | pl.col("threshold").is_in(listed))
    return Evaluation(sweep, shown, budget, lowest)


def _suggested(table: pl.DataFrame, budget: float | None) -> float | None:
    if budget is not None:
        # Events merge at low thresholds, so a low one may keep to the budget by accident.
        fitting = table.filter(pl.col("events_per_day").cum_max(reverse=True) <= budget)
        return float(fitting["threshold"][0]) if len(fitting) else None
    if "f1" not in table or not table["f1"].max():
        return None
    # The middle of equally good thresholds leaves room on both sides.
    best = table.filter(pl.col("f1") == pl.col("f1").max())["threshold"]
    return float(best[(len(best) - 1) // 2])
