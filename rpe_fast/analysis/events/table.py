"""`events`: what happened in each series, worst first."""

import logging
from typing import Any

from rpe_fast.analysis.events.ranking import Ranking
from rpe_fast.analysis.events.search import DEFAULT_GAP, Search
from rpe_fast.analysis.events.wording import silence_note
from rpe_fast.analysis.scored.data import open_scored
from rpe_fast.io.frames import in_kind

_log = logging.getLogger("rpe_fast")


def events(
    scored: Any,
    *,
    series: Any = None,
    since: Any = None,
    until: Any = None,
    limit: int | None = None,
    gap: int = DEFAULT_GAP,
    threshold: float | None = None,
    rank_by: str = "severity",
    silence: bool = False,
    id: str | list[str] | None = None,
    time: str | None = None,
    value: str | list[str] | None = None,
) -> Any:
    """Merge nearby flagged rows into events, and rank them.

    Args:
        scored: What `score` returned, or the path of a scored file or folder.
        series: Keep these series: a name, a pattern with `*` or `?`, a tuple of ids, or a list
            of those.
        since, until: Keep the events that overlap this time range.
        limit: Keep this many of the worst.
        gap: The most unflagged rows between two flagged rows of one event.
        threshold: Flag the rows that score above this, in place of those that scoring flagged.
        rank_by: "severity", or "score" for the highest score alone.
        silence: Also list the series that stopped reporting. Otherwise a warning names them.
        id, time, value: The columns that were scored, where they cannot be found.

    Returns:
        A frame of the kind given (a Polars DataFrame for a path), one row an event: the id
        columns, `metric` if several value columns were scored, `start`, `end`, `peak_time`,
        `peak_score`, `direction`, `value` and `expected` at the peak, `flagged_rows`, `kind`,
        `duration` in seconds, and `severity`.

    Example:
        >>> import polars as pl, rpe_fast
        >>> load = [90.0 if row == 300 else 30 + row % 7 / 10 for row in range(400)]
        >>> scored = rpe_fast.score(pl.DataFrame({"value": load}))
        >>> rpe_fast.events(scored).select("start", "kind").row(0)
        (300, 'spike')
    """
    with open_scored(scored, id=id, time=time, value=value, threshold=threshold) as data:
        search = Search.of(data, series=series, since=since, until=until, gap=gap)
        table = Ranking(search, limit, rank_by, silence).table()
        if not silence and (note := silence_note(search, "silence=True")):
            _log.warning("%s", note)
        return in_kind(table, scored)
