"""The look of a series' chart, as a Plotly figure with no points. `plot` and the report fill it."""

import html
from typing import Any

from rpe_fast.support.terminal import plain

INK = "#1f2937"
BLUE = "#2f6fde"
RED = "#d92d20"
GREY = "#667085"
GRID = "#eceff3"
_BAND = "rgba(47, 111, 222, 0.14)"
_FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Liberation Sans', sans-serif"


def label(text: str) -> str:
    """Users' text for Plotly, which would read tags, TeX between dollars, and %{templates}."""
    return html.escape(plain(text), quote=False).replace("$", "&#36;").replace("%", "&#37;")


def base_layout(is_date: bool) -> dict[str, Any]:
    """What all our charts share."""
    return {
        "font": {"family": _FONT, "size": 12, "color": GREY},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 56, "r": 16, "t": 34, "b": 44},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.02,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "xaxis": {
            "type": "date" if is_date else "linear",
            "gridcolor": GRID,
            "zeroline": False,
            "ticklabelstandoff": 4,
            **({} if is_date else {"hoverformat": ",~f", "exponentformat": "none"}),
        },
    }


def series_figure(is_date: bool, threshold: float, direction: str) -> dict[str, Any]:
    """Value, expected, band and flags above the score. Each trace's `meta` names its points."""

    def line(meta: str, name: str, color: str, width: float, **rest: Any) -> dict[str, Any]:
        style = {"type": "scatter", "mode": "lines", "line": {"color": color, "width": width}}
        return style | {"meta": meta, "name": name, "yhoverformat": ",.6~g"} | rest

    band = {"hoverinfo": "skip", "connectgaps": True, "legendgroup": "band", "legendrank": 3}
    band_name = {"both": "normal band", "up": "normal rise", "down": "normal fall"}[direction]
    dot = {"color": RED, "size": 7, "line": {"color": "white", "width": 0.5}}
    data = [
        line("lower", band_name, _BAND, 0, showlegend=False, **band),
        line("upper", band_name, _BAND, 0, fill="tonexty", fillcolor=_BAND, **band),
        line("expected", "expected", BLUE, 1.2, legendrank=2),
        line("value", "value", INK, 1.3, legendrank=1),
        line("flagged", "flagged", RED, 0, mode="markers", marker=dot, hoverinfo="skip"),
        line("score", "score", GREY, 1, yaxis="y2", showlegend=False, yhoverformat=",.3~g"),
    ]
    layout = base_layout(is_date)
    layout["xaxis"]["anchor"] = "y2"
    axis = {"gridcolor": GRID, "zeroline": False, "automargin": True, "exponentformat": "SI"}
    axis["ticklabelstandoff"] = 4
    from_zero = {"rangemode": "tozero", "nticks": 4}
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": threshold, "y1": threshold}
    layout |= {
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "yaxis": axis | {"domain": [0.27, 1], "title": {"text": "value"}},
        "yaxis2": axis | from_zero | {"domain": [0, 0.2], "title": {"text": "score"}},
        "shapes": [limit | {"yref": "y2", "line": {"color": RED, "width": 1, "dash": "dot"}}],
    }
    return {"data": data, "layout": layout}
