"""`incidents`: events grouped across series, worst first."""

from typing import Any

import polars as pl

from rpe_fast.analysis.events.search import DEFAULT_GAP, Search
from rpe_fast.analysis.incidents.ranking import Incidents
from rpe_fast.analysis.incidents.wording import summaries
from rpe_fast.analysis.scored.data import open_scored
from rpe_fast.io.frames import in_kind

_EXAMPLES = 3


def incidents(
    scored: Any,
    *,
    series: Any = None,
    since: Any = None,
    until: Any = None,
    limit: int | None = None,
    gap: int = DEFAULT_GAP,
    threshold: float | None = None,
    id: str | list[str] | None = None,
    time: str | None = None,
    value: str | list[str] | None = None,
) -> Any:
    """Group the events, silent ones too, that coincide across series more than chance would.

    Args:
        scored: What `score` returned, or the path of a scored file or folder.
        series: Look only at these series, named as for `events`.
        since, until: Keep the incidents that overlap this time range.
        limit: Keep this many of the worst.
        gap: The most unflagged rows between two flagged rows of one event.
        threshold: Flag the rows that score above this, in place of those that scoring flagged.
        id, time, value: The columns that were scored, where they cannot be found.

    Returns:
        A frame of the kind given (a Polars DataFrame for a path), one row an incident, worst
        first: `start`, `end`, `severity`, `series_count`, `shared` (the labels that set its series
        apart), `examples`, `duration` in seconds, `kind`, `direction`, `change`, `event_count`,
        `summary` and `members`. A lone event is an incident of one series.

    Example:
        >>> import polars as pl, rpe_fast
        >>> rows = [
        ...     (f"{zone}-{host}", zone, at, 9.0 if (zone, at) == ("eu", 300) else 30 + at % 7 / 10)
        ...     for zone in ("eu", "us") for host in range(5) for at in range(400)
        ... ]
        >>> fleet = pl.DataFrame(rows, ["host", "zone", "time", "value"], orient="row")
        >>> scored = rpe_fast.score(fleet, id="host")
        >>> rpe_fast.incidents(scored, id="host").select("series_count", "shared").row(0)
        (5, 'zone=eu')
    """
    with open_scored(scored, id=id, time=time, value=value, threshold=threshold) as data:
        search = Search.of(data, series=series, since=since, until=until, gap=gap, detailed=True)
        return in_kind(incident_table(Incidents(search, limit)), scored)


def incident_table(found: Incidents) -> pl.DataFrame:
    """The incidents as users get them."""
    return found.worst.select(
        "start",
        "end",
        "severity",
        "series_count",
        "shared",
        examples=pl.col("members").list.head(_EXAMPLES),
        duration=found.search.scored.axis.seconds(pl.col("end_at") - pl.col("start_at")),
        kind="kind",
        direction="direction",
        change="change",
        event_count="event_count",
        summary=summaries(found),
        members="members",
    )
