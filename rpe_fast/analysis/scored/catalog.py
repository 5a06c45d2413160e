"""The series of some scored data: their names, their extent, and how to pick among them."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any, cast

import polars as pl

from rpe_fast.analysis.scored.data import Scored, id_text
from rpe_fast.errors import InputError

_FEW = 1000


def catalog(scored: Scored) -> pl.DataFrame:
    """One row a series, from one pass over the data.

    Beside the ids, it has `series` (a number), `name`, `metric` (which value column), `rows`,
    `flagged`, and the `first` and `last` of `at`. `step` is the mean time between rows, and
    `times` a digest of them all, in any order.
    """
    metrics = range(len(scored.metrics))
    at = pl.col("at")
    extent = {"first": at.min(), "last": at.max(), "times": at.hash().sum()}
    if scored.axis.columns.time is None:  # This spares numbering the rows.
        extent = {"first": pl.lit(0.0), "last": pl.len() - 1.0, "times": pl.lit(0)}
    totals = (
        scored.rows.group_by(scored.keys)
        .agg(
            *(pl.col(f"is_anomaly{m}").sum().cast(pl.Int64) for m in metrics),
            rows=pl.len().cast(pl.Int64),
            **extent,
        )
        .collect(engine="streaming")
        .sort(scored.keys)
    )
    each = (
        totals.select(
            *scored.keys,
            "rows",
            "first",
            "last",
            "times",
            metric=pl.lit(m, pl.Int32),
            flagged=f"is_anomaly{m}",
            name=pl.concat_str(_name_parts(scored, pl.lit(scored.metrics[m])), separator=" / "),
        )
        for m in metrics
    )
    span = pl.col("last") - pl.col("first")
    step = pl.when(span > 0).then(span / (pl.col("rows") - 1)).otherwise(1.0)
    return pl.concat(each).with_row_index("series").with_columns(step=step)


def rows_of(scored: Scored, chosen: pl.DataFrame, *, flagged: bool = False) -> pl.LazyFrame:
    """The rows of some series of the catalog, or only their flagged rows, in no order."""
    parts = []
    for m in chosen["metric"].unique().sort().to_list() or [0]:
        rows = scored.rows.filter(f"is_anomaly{m}") if flagged else scored.rows
        wanted = chosen.filter(metric=m).select(*scored.keys, "series")
        # Unlike the join, a filter reaches into the scan, which then skips the other rows.
        for ids in wanted.select(scored.keys) if len(wanted) <= _FEW else ():
            if ids.dtype == pl.String or ids.dtype.is_integer():
                rows = rows.filter(pl.col(ids.name).is_in(ids.implode(), nulls_equal=True))
        outputs = {name: f"{name}{m}" for name in ("value", "expected", "residual", "score")}
        parts.append(
            rows.join(wanted.lazy(), on=scored.keys, nulls_equal=True).select(
                "series", "time", "at", is_anomaly=f"is_anomaly{m}", **outputs
            )
        )
    return pl.concat(parts, parallel=False)


def highest_score(scored: Scored, chosen: pl.DataFrame) -> float | None:
    """The highest score of some series of the catalog; None where no row has one."""
    highest = rows_of(scored, chosen).select(pl.col("score").max()).collect(engine="streaming")
    return cast(float | None, highest.item())


def matching(scored: Scored, known: pl.DataFrame, wanted: Any) -> pl.DataFrame:
    """The series that a name, a pattern, a tuple of ids or a row of `events` stands for."""
    if isinstance(wanted, tuple):
        wanted = " / ".join(map(id_text, wanted))
    if isinstance(wanted, Mapping):
        return _matching_row(scored, known, wanted)
    text = id_text(wanted)
    found = known.filter(name=text)
    if found.is_empty():
        metric = pl.lit(pl.Series(scored.metrics)).gather(pl.col("metric"))
        pattern = ".*".join(
            ".".join(pl.escape_regex(piece) for piece in part.split("?"))
            for part in re.split(r"\*+", text)
        )
        parts = [pl.col("name"), *_name_parts(scored, metric)]
        found = known.filter(pl.any_horizontal(p.str.contains(f"(?s)^{pattern}$") for p in parts))
    if found.is_empty():
        names = known["name"].head(20_000).to_list()
        close = difflib.get_close_matches(text, names, n=3)
        hint = f"{'did you mean' if close else 'names look like'} {quoted(close or names)}"
        raise InputError(f"no series matches {text!r}: {hint if names else 'there are no rows'}")
    return found


def quoted(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(map(repr, names[:3]))


def _matching_row(scored: Scored, known: pl.DataFrame, row: Mapping[str, Any]) -> pl.DataFrame:
    names = [*scored.id_names.values(), *(["metric"] if len(scored.metrics) > 1 else [])]
    if absent := [name for name in names if name not in row]:
        raise InputError(f"the series is named by {quoted(names)}: add {quoted(absent)}")
    return matching(scored, known, tuple(row[name] for name in names)) if names else known


def _name_parts(scored: Scored, metric: pl.Expr) -> list[pl.Expr]:
    parts = [scored.id_text(key) for key in scored.id_names]
    return [*parts, metric] if len(scored.metrics) > 1 or not parts else parts
