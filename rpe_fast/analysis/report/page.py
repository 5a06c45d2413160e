"""Gathers what the report shows, and fills its template."""

import re
from importlib import resources
from pathlib import Path
from typing import Any

import polars as pl

from rpe_fast.analysis.charts.extra import require_extra
from rpe_fast.analysis.events.search import Search
from rpe_fast.analysis.events.wording import quiet_advice
from rpe_fast.analysis.incidents.ranking import Incidents
from rpe_fast.analysis.incidents.wording import headline, incident_cells
from rpe_fast.analysis.report.details import details
from rpe_fast.analysis.report.overview import Overview
from rpe_fast.analysis.scored.data import Scored
from rpe_fast.columns.roles import shell_word
from rpe_fast.support.terminal import counted, plain
from rpe_fast.version import __version__

MOST_INCIDENTS = 100
# Of a very long name, this much of each end is shown.
_NAME_END = 120


def require_report_extra() -> None:
    """Refuse where the page cannot be made."""
    require_extra("the report", "jinja2", "plotly")


def write_report(search: Search, source: str, destination: Path) -> Incidents:
    """Write the page for a detailed search of the scored file `source`."""
    found = Incidents(search, MOST_INCIDENTS)
    overview = Overview(search)
    scored = search.scored
    axis = scored.axis
    first, last = axis.texts(pl.Series([overview.first, overview.last]))
    note = f" ({plain(axis.note)})" if axis.note else ""
    note = note if axis.is_date or note else f" ({plain(axis.title)})"
    facts = {
        "source": plain(source),
        "name": plain(Path(source).name),
        "version": __version__,
        "headline": headline(found),
        "extent": counted(int(search.series["rows"].sum()), "row"),
        "span": f"{first} to {last}{note}" if len(search.series) else "",
        "settings": plain(_settings(scored)),
        "interval": axis.length(overview.width),
        "total": found.count,
        "has_bands": scored.has_bands,
    }
    if found.count:
        facts["incidents"] = [
            cells | {"series": _name_pieces(plain(cells["series"])), "direction": direction}
            for cells, direction in zip(
                incident_cells(found).to_dicts(), found.worst["direction"], strict=True
            )
        ]
        facts["data"] = details(found) | {
            "overview": overview.as_dict(found.events),
            "total": found.count,
            "command": plain(_command(source, scored)),
        }
    else:
        facts["advice"] = quiet_advice(search)
    destination.write_text(_render(facts), encoding="utf-8")
    return found


def _command(source: str, scored: Scored) -> str:
    """The command that lists the incidents which the page has no room for."""
    is_as_scored = scored.threshold == (scored.options or {}).get("threshold")
    threshold = "" if is_as_scored else f" --threshold {scored.threshold:g}"
    return f"rpe-fast incidents {shell_word(source)}{threshold}"


def _name_pieces(name: str) -> list[str]:
    """A name in the pieces between which a line may break."""
    if len(name) > 2 * _NAME_END:
        name = f"{name[:_NAME_END]}…{name[-_NAME_END:]}"
    return re.split(r"(?<=[/_.:|])", name)


def _settings(scored: Scored) -> str:
    if scored.options is None:
        return ""
    side = {"up": ", rises only", "down": ", falls only"}.get(scored.options["direction"], "")
    return f"{scored.preset} preset, threshold {scored.threshold:g}{side}"


def _render(facts: dict[str, Any]) -> str:
    import jinja2
    from plotly.offline import get_plotlyjs

    folder = resources.files(__package__)
    template, style, *scripts = (
        (folder / name).read_text(encoding="utf-8")
        for name in ("page.html", "page.css", "charts.js", "page.js")
    )
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(
        facts,
        style=style,
        script="\n".join(scripts),
        plotly=get_plotlyjs() if "data" in facts else "",
    )
