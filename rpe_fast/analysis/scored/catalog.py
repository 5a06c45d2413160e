"""The series of some scored data: their names, their extent and their rows."""

from typing import cast

import polars as pl

from rpe_fast.analysis.scored.data import Scored
from rpe_fast.columns.series_names import SEPARATOR

_FEW = 1000
_SHAPES_TRIED = 32


def catalog(scored: Scored, *, detailed: bool = False) -> pl.DataFrame:
    """One row a series, from one pass over the data.

    Beside the ids, it has:

    - `series` (a number), `name`, and `metric` (which value column);
    - `rows`, `values` (the rows that have one) and `flagged`;
    - the `first` and `last` of `at`, `step` (the mean time between rows) and `times` (a digest of
      them all, in any order). `is_regular` marks series known to be evenly spaced;
    - `level`, the mean absolute value of the unflagged rows;
    - `is_counter`, where the file records that the series was scored as one;
    - `last_seen`, for a series that has no rows and that a state knows;
    - if `detailed`, the label columns that describe series, and the time `scored_from`.
    """
    metrics = range(len(scored.metrics))
    at = pl.col("at")
    extent = {"first": at.min(), "last": at.max(), "times": at.hash().sum()}
    if scored.axis.columns.time is None:  # This spares numbering the rows.
        extent = {"first": pl.lit(0.0), "last": pl.len() - 1.0, "times": pl.lit(0)}
    keys = list(scored.label_names) if detailed else []
    if detailed:
        is_scored = pl.any_horizontal(pl.col(f"score{m}").is_not_null() for m in metrics)
        extent["scored_from"] = pl.when(is_scored).then(at).min()
    totals = (
        scored.rows.group_by(scored.keys)
        .agg(
            *(total for m in metrics for total in _totals(m)),
            *(pl.col(key).first() for key in keys),
            *(_varies(pl.col(key)).alias(f"{key}_varies") for key in keys),
            rows=pl.len().cast(pl.Int64),
            **extent,
        )
        .collect(engine="streaming")
        .sort(scored.keys)
    )
    if scored.respell(totals):
        return catalog(scored, detailed=detailed)
    steady = [
        pl.when(~pl.col(f"{key}_varies")).then(key).alias(key)
        for key in keys
        if totals[f"{key}_varies"].sum() <= _may_vary(totals[key].dtype) * len(totals)
    ]
    totals = totals.with_columns(is_regular=_is_regular(totals))
    each = (
        totals.select(
            *scored.keys,
            *steady,
            "rows",
            "is_regular",
            *extent,
            metric=pl.lit(m, pl.Int32),
            flagged=f"flagged{m}",
            values=f"values{m}",
            # Rounded, since the last digits of a sum depend on the order of the rows.
            level=pl.col(f"level{m}").replace(float("inf"), None).round_sig_figs(4),
            name=series_name(scored, pl.lit(scored.metrics[m])),
            is_counter=scored.are_counters(totals, m),
        )
        for m in metrics
    )
    span = pl.col("last") - pl.col("first")
    step = pl.when(span > 0).then(span / (pl.col("rows") - 1)).otherwise(1.0)
    present = pl.concat(each).with_columns(step=step)
    return pl.concat([present, _absent(scored, present)], how="diagonal").with_row_index("series")


def _absent(scored: Scored, present: pl.DataFrame) -> pl.DataFrame:
    """The series that only a state knows, with no rows, and the time when each was `last_seen`."""
    if scored.absent is None or present["first"].min() is None:
        return present.clear().with_columns(last_seen=pl.lit(None, pl.Float64))
    axis = scored.axis
    places = {name: m for m, name in enumerate(scored.metrics)}
    has_times = axis.columns.time is not None
    # The state keeps ids in wider types, which hold ids that the file's types may not.
    fitting = [pl.col(key).cast(present.schema[key], strict=False) for key in scored.keys]
    fits = (
        new.is_null() == pl.col(key).is_null()
        for key, new in zip(scored.keys, fitting, strict=True)
    )
    absent = scored.absent.filter(pl.col("metric").is_in(list(places)), *fits).select(
        *fitting,
        **dict.fromkeys(("rows", "flagged", "values"), pl.lit(0, pl.Int64)),
        **dict.fromkeys(("first", "last"), pl.lit(present["first"].min())),
        metric=pl.col("metric").replace_strict(places, return_dtype=pl.Int32),
        step=axis.of_ticks(pl.col("step")) if has_times else 1.0,
        last_seen=axis.of_ticks(pl.col("last_time")) if has_times else 0.0,
        metric_name="metric",
    )
    return (
        absent.with_columns(name=series_name(scored, pl.col("metric_name")))
        .drop("metric_name")
        .join(
            present,
            on=[*scored.keys, "metric"],
            how="anti",
            nulls_equal=True,
            maintain_order="left",
        )
    )


def _is_regular(totals: pl.DataFrame) -> pl.Series:
    """Whether each series' times are evenly spaced, which their digest shows."""
    shape = ["first", "last", "rows", "times"]
    common = totals.drop_nulls("first").group_by(shape).len().sort("len", descending=True)
    regular = []
    for first, last, rows, digest in common.select(shape).head(_SHAPES_TRIED).iter_rows():
        step = (last - first) / max(rows - 1, 1)
        if step >= 1 and step.is_integer():
            even = pl.int_range(rows).cast(pl.Float64) * step + first
            if pl.select(even.hash().sum()).item() == digest:
                regular.append(digest)
    return totals["times"].is_in(pl.Series(regular, dtype=totals["times"].dtype).implode())


def _totals(m: int) -> list[pl.Expr]:
    value = pl.col(f"value{m}")
    is_flagged = pl.col(f"is_anomaly{m}")
    return [
        is_flagged.sum().cast(pl.Int64).alias(f"flagged{m}"),
        value.count().cast(pl.Int64).alias(f"values{m}"),
        pl.when(is_flagged).then(None).otherwise(value.abs()).mean().alias(f"level{m}"),
    ]


def _varies(label: pl.Expr) -> pl.Expr:
    return label.hash().min() != label.hash().max()


def _may_vary(dtype: pl.DataType) -> float:
    """The share of series in which a label may change. A number that changes is a measurement."""
    return 0.0 if dtype.is_integer() or dtype == pl.Boolean else 0.1


def series_name(scored: Scored, metric: pl.Expr) -> pl.Expr:
    """A series' ids, and its metric's name where that is needed, as one text."""
    return pl.concat_str(name_parts(scored, metric), separator=SEPARATOR)


def rows_of(scored: Scored, chosen: pl.DataFrame, *, flagged: bool = False) -> pl.LazyFrame:
    """The rows of some series of the catalog, or only their flagged rows, in no order."""
    results = ["value", "expected", "residual", "score", "is_anomaly"]
    results += ["lower", "upper"] if scored.has_bands else []
    truth = ["truth"] if "truth" in scored.rows.collect_schema() else []
    parts = []
    for m in chosen["metric"].unique().sort().to_list() or [0]:
        rows = scored.rows.filter(f"is_anomaly{m}") if flagged else scored.rows
        wanted = chosen.filter(metric=m).select(*scored.keys, "series")
        # Unlike the join, a filter reaches into the scan, which then skips the other rows.
        for ids in wanted.select(scored.keys) if len(wanted) <= _FEW else ():
            if ids.dtype == pl.String or ids.dtype.is_integer():
                rows = rows.filter(pl.col(ids.name).is_in(ids.implode(), nulls_equal=True))
        outputs = {name: f"{name}{m}" for name in results}
        parts.append(
            rows.join(wanted.lazy(), on=scored.keys, nulls_equal=True).select(
                "series", "time", "at", *truth, **outputs
            )
        )
    return pl.concat(parts, parallel=False)


def highest_score(scored: Scored, chosen: pl.DataFrame) -> float | None:
    """The highest score of some series of the catalog; None where no row has one."""
    highest = rows_of(scored, chosen).select(pl.col("score").max()).collect(engine="streaming")
    return cast(float | None, highest.item())


def name_parts(scored: Scored, metric: pl.Expr) -> list[pl.Expr]:
    """The texts that `series_name` joins."""
    parts = [scored.id_text(key) for key in scored.id_names]
    return [*parts, metric] if len(scored.metrics) > 1 or not parts else parts
