"""One series as an interactive chart, for notebooks."""

from typing import Any

import polars as pl

from rpe_fast.analysis.charts.curves import flag_rule, read_curves, thin, with_band
from rpe_fast.analysis.charts.extra import require_extra
from rpe_fast.analysis.charts.figure import INK, label, series_figure
from rpe_fast.analysis.events.search import Search
from rpe_fast.analysis.scored.data import open_scored
from rpe_fast.analysis.scored.picking import quoted
from rpe_fast.errors import InputError

_POINTS = 12_000


def plot(
    scored: Any,
    series: Any = None,
    *,
    since: Any = None,
    until: Any = None,
    id: str | list[str] | None = None,
    time: str | None = None,
    value: str | list[str] | None = None,
) -> Any:
    """Chart a series' value, expected value, normal band, flagged rows and score.

    Args:
        scored: What `score` returned, or the path of a scored file or folder.
        series: Its name, a tuple of its ids, or a row of `events` as a dict. Not needed where
            there is one series.
        since, until: The time range to draw. Over 12,000 rows are thinned, keeping the spikes.
        id, time, value: The columns that were scored, where they cannot be found.

    Returns:
        A Plotly figure, which a notebook shows. It needs the `report` extra.

    Example:
        >>> import polars as pl, rpe_fast
        >>> load = [90.0 if row == 300 else 30 + row % 7 / 10 for row in range(400)]
        >>> scored = rpe_fast.score(pl.DataFrame({"load": load}), bands=True)
        >>> rpe_fast.plot(scored, since=250).layout.title.text
        'load'
    """
    require_extra("plot", "plotly")
    from plotly.graph_objects import Figure

    with open_scored(scored, id=id, time=time, value=value) as data:
        search = Search.of(data, series=series, since=since, until=until)
        names = search.series["name"]
        if names.is_empty():
            raise InputError("there are no rows to plot")
        if len(names) > 1:
            raise InputError(
                f"plot draws one series, not {len(names):,}: name one, such as "
                + quoted(names.head(3).to_list())
            )
        rows = read_curves(data, search.series, between=(search.since, search.until))
        threshold, direction = flag_rule(data, rows)
    if rows.is_empty():
        raise InputError(f"{names[0]!r} has no rows in that time range: widen since and until")
    whole = search.series.select("series", pl.col("first").alias("from"), to="last", points=_POINTS)
    points = thin(with_band(rows, threshold, direction), whole)
    points = points.with_columns(x=data.axis.shown(pl.col("at")), flagged="value")
    figure = series_figure(data.axis.is_date, threshold, direction)
    for trace in figure["data"]:
        drawn = points.filter("is_anomaly") if trace["meta"] == "flagged" else points
        trace |= {"x": drawn["x"].to_numpy(), "y": drawn[trace["meta"]].to_numpy()}
    layout = figure["layout"]
    layout["title"] = {"text": label(names[0]), "x": 0, "xref": "paper", "font": {"color": INK}}
    layout["xaxis"]["title"] = {"text": label(data.axis.title)}
    if search.series["is_counter"][0]:
        layout["yaxis"]["title"] = {"text": "increase"}
    layout["margin"]["t"] = 84
    return Figure(figure)
