"""The points of the report's charts, packed to fit the page's size."""

import base64
from typing import Any

import polars as pl

from rpe_fast.analysis.charts.curves import CONTEXT_ROWS, thin
from rpe_fast.analysis.scored.timeaxis import TimeAxis

# Plotly takes about 5 MB of the page's 10.
_BYTES = 4_000_000
_LEAST_POINTS = 90
# Single precision serves where it resolves the band to a thousandth, and cannot overflow.
_SINGLE_RATIO, _SINGLE_RANGE = 1e4, (1e-25, 1e30)
_SINGLE_POINT, _DOUBLE_POINT = 8 + 4 * 4 + 1, 8 + 4 * 8 + 1
_BASE64 = 4 / 3
MOST_EVENTS = 200


def packed_curves(rows: pl.DataFrame, peaks: pl.DataFrame, axis: TimeAxis) -> dict[int, Any]:
    """For each series, its arrays in base64. Rows around `peaks` are all kept."""
    largest = pl.max_horizontal(pl.col("value", "expected", "margin").abs().max())
    is_single = (
        largest.is_between(*_SINGLE_RANGE)
        & (pl.col("score").max() < _SINGLE_RANGE[1])
        & (pl.col("expected").abs().median() <= _SINGLE_RATIO * pl.col("margin").median())
    )
    sizes = rows.group_by("series").agg(rows=pl.len(), is_single=is_single.fill_null(False))
    cost = _BASE64 * pl.when("is_single").then(_SINGLE_POINT).otherwise(_DOUBLE_POINT)
    context = peaks.join(sizes, on="series").select((cost * (2 * CONTEXT_ROWS + 1)).sum()).item()
    points = max(int((_BYTES - context) / sizes.select(cost.sum()).item()), _LEAST_POINTS)
    kept = thin(rows, points, peaks).with_columns(x=axis.plotted(pl.col("at")))
    facts = sizes.rows_by_key("series", named=True, unique=True)
    return {
        series: _packed(part, **facts[series])
        for (series,), part in kept.partition_by("series", as_dict=True).items()
    }


def _packed(part: pl.DataFrame, rows: int, is_single: bool) -> dict[str, Any]:
    size = 4 if is_single else 8
    kinds = dict.fromkeys(("value", "expected", "margin", "score"), f"<f{size}")
    kinds |= {"x": "<f8", "is_anomaly": "u1"}
    arrays = {
        name: base64.b64encode(part[name].to_numpy().astype(kind).tobytes()).decode()
        for name, kind in kinds.items()
    }
    return {"rows": rows, "size": size, **arrays}
