"""Gathers what the report shows, and fills its template."""

import re
import shlex
from importlib import resources
from pathlib import Path
from typing import Any

import polars as pl

from rpe_fast.analysis.charts.curves import CONTEXT_ROWS, flag_rule, read_curves, with_band
from rpe_fast.analysis.charts.extra import require_extra
from rpe_fast.analysis.charts.figure import base_layout, series_figure
from rpe_fast.analysis.events.table import Ranking, Search
from rpe_fast.analysis.events.wording import event_cells, headline, quiet_advice
from rpe_fast.analysis.report.overview import Overview
from rpe_fast.analysis.report.packing import MOST_EVENTS, packed_curves
from rpe_fast.analysis.scored.data import Scored
from rpe_fast.support.terminal import counted, plain
from rpe_fast.version import __version__

# Of a very long name, this much of each end is shown.
_NAME_END = 120


def require_report_extra() -> None:
    """Refuse where the page cannot be made."""
    require_extra("the report", "jinja2", "plotly")


def write_report(search: Search, source: str, destination: Path) -> Ranking:
    """Write the page for a search of the scored file `source`."""
    ranking, overview = Ranking(search, MOST_EVENTS), Overview(search)
    for flagged in search.flagged_rows():
        overview.add(flagged, ranking.add(flagged))
    listed = ranking.worst(including=overview.burst_events())
    scored, axis = search.scored, search.scored.axis
    first, last = axis.texts(pl.Series([overview.first, overview.last]))
    note = f" ({plain(axis.note)})" if axis.note else ""
    note = note if axis.is_date or note else f" ({plain(axis.title)})"
    facts = {
        "source": plain(source),
        "name": plain(Path(source).name),
        "version": __version__,
        "headline": headline(ranking),
        "extent": counted(int(search.series["rows"].sum()), "row"),
        "span": f"{first} to {last}{note}" if len(search.series) else "",
        "settings": plain(_settings(scored)),
        "interval": axis.length(overview.width),
        "total": ranking.events,
    }
    if listed.is_empty():
        facts["advice"] = quiet_advice(search)
    else:
        facts["events"] = [
            event | {"series": _name_pieces(event["series"])}
            for event in event_cells(listed, axis).to_dicts()
        ]
        facts["data"] = _chart_data(search, listed) | {
            "overview": overview.as_dict(search),
            "total": ranking.events,
            "source": plain(shlex.quote(source)),
        }
    destination.write_text(_render(facts), encoding="utf-8")
    return ranking


def _name_pieces(name: str) -> list[str]:
    """A name in the pieces between which a line may break."""
    if len(name) > 2 * _NAME_END:
        name = f"{name[:_NAME_END]}…{name[-_NAME_END:]}"
    return re.split(r"(?<=[/_.,:=])", name)


def _settings(scored: Scored) -> str:
    if scored.options is None:
        return ""
    side = {"up": ", rises only", "down": ", falls only"}.get(scored.options["direction"], "")
    return f"{scored.preset} preset, threshold {scored.options['threshold']:g}{side}"


def _chart_data(search: Search, listed: pl.DataFrame) -> dict[str, Any]:
    scored, axis = search.scored, search.scored.axis
    peaks = listed.select("series", at="peak_at")
    rows = read_curves(scored, search.series.join(peaks, on="series", how="semi"), peaks)
    threshold, direction = flag_rule(scored, rows)
    events = listed.select(
        "series",
        "value",
        "expected",
        rows="flagged_rows",
        score="peak_score",
        **{name: axis.plotted(pl.col(f"{name}_at")) for name in ("start", "end", "peak")},
    )
    numbers = pl.col("value", "expected", "score")
    return {
        "events": events.with_columns(pl.when(numbers.is_finite()).then(numbers)).to_dicts(),
        "curves": packed_curves(with_band(rows, threshold), peaks, axis),
        "figure": series_figure(axis.is_date, threshold, direction),
        "layout": base_layout(axis.is_date),
        "isDate": axis.is_date,
        "direction": direction,
        "threshold": threshold,
        "contextRows": CONTEXT_ROWS,
    }


def _render(facts: dict[str, Any]) -> str:
    import jinja2
    from plotly.offline import get_plotlyjs

    folder = resources.files(__package__)
    template, style, script = (
        (folder / f"page.{kind}").read_text(encoding="utf-8") for kind in ("html", "css", "js")
    )
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(
        facts, style=style, script=script, plotly=get_plotlyjs() if "data" in facts else ""
    )
