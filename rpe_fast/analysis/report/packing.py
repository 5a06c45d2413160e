"""The points of the report's charts, packed to fit the page's size."""

import base64
from typing import Any

import polars as pl

from rpe_fast.analysis.charts.curves import thin
from rpe_fast.analysis.scored.timeaxis import TimeAxis

_CURVES = ("value", "expected", "lower", "upper", "score")
# Plotly takes about 5 MB of the page's 10.
_BYTES = 4_000_000
# Every chart gets this many points. The rest go mostly to the worst incidents.
_LEAST_POINTS = 280
_FAVOURED_CHARTS = 20
# Single precision serves where it resolves the band to a thousandth, and cannot overflow.
_SINGLE_RATIO = 1e4
_SINGLE_RANGE = (1e-25, 1e30)
_SINGLE_POINT = 8 + 4 * len(_CURVES) + 1
_DOUBLE_POINT = 8 + 8 * len(_CURVES) + 1
_BASE64 = 4 / 3


def packed_curves(rows: pl.DataFrame, windows: pl.DataFrame, axis: TimeAxis) -> dict[int, Any]:
    """For each series, its arrays in base64.

    Each of `windows` has a `series`, `from` and `to`, its `chart` (0 for the worst), and its
    `share` of that chart's points.
    """
    largest = pl.max_horizontal(pl.col("value", "expected", "lower", "upper").abs().max())
    margin = (pl.col("upper") - pl.col("lower")).median() / 2
    is_single = (
        largest.is_between(*_SINGLE_RANGE)
        & (pl.col("score").max() < _SINGLE_RANGE[1])
        & (pl.col("expected").abs().median() <= _SINGLE_RATIO * margin)
    )
    sizes = rows.group_by("series").agg(rows=pl.len(), is_single=is_single.fill_null(False))
    cost = _BASE64 * pl.when("is_single").then(_SINGLE_POINT).otherwise(_DOUBLE_POINT)
    share = pl.col("share")
    weight = share / (pl.col("chart") + _FAVOURED_CHARTS)
    spare = (_BYTES - (cost * share * _LEAST_POINTS).sum()).clip(0)
    points = share * _LEAST_POINTS + spare * weight / weight.sum() / cost
    windows = windows.join(sizes, on="series").with_columns(points=points.cast(pl.Int64))
    kept = thin(rows, windows).with_columns(x=axis.plotted(pl.col("at")))
    facts = sizes.rows_by_key("series", named=True, unique=True)
    return {
        series: _packed(part, **facts[series])
        for (series,), part in kept.partition_by("series", as_dict=True).items()
    }


def _packed(part: pl.DataFrame, rows: int, is_single: bool) -> dict[str, Any]:
    size = 4 if is_single else 8
    kinds = dict.fromkeys(_CURVES, f"<f{size}")
    kinds |= {"x": "<f8", "is_anomaly": "u1"}
    arrays = {
        name: base64.b64encode(part[name].to_numpy().astype(kind).tobytes()).decode()
        for name, kind in kinds.items()
    }
    return {"rows": rows, "size": size, **arrays}
