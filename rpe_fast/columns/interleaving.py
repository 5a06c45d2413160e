"""Finding the unused columns that tell apart series which the ids leave interleaved.

Such a column's values take turns in time within a series. So do a remark's, and an hour's. What
shows that they are series is that, taken apart, the rows stop repeating times, fall on a regular
step, or lie much closer to one another.
"""

import itertools
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from rpe_fast.columns import names as vocabulary
from rpe_fast.columns.labels import canonical, holds_labels, is_label_set
from rpe_fast.columns.names import is_like
from rpe_fast.columns.roles import Columns, listed, named, shell_word
from rpe_fast.columns.times import ticks
from rpe_fast.columns.values import is_text, numbers
from rpe_fast.errors import InputError
from rpe_fast.support.terminal import plain

QUICK_ROWS = 30_000
"""An input of up to this many rows is examined whole."""
_THOROUGH_CELLS = 1_000_000
_SAMPLED_SERIES = 8
_MOST_CANDIDATES = 24
_MOST_COMBINED = 6
_FEWEST_ROWS = 20
_ROWS_A_GROUP = 4
_DAY = 86_400
_log = logging.getLogger("rpe_fast")


class Separation(NamedTuple):
    """Columns to add to the ids, and whether the rows repeat times without them."""

    names: list[str]
    repeats: bool = False


class _Shape(NamedTuple):
    """What rows look like when they are grouped in one way, and each group is in time order."""

    groups: int
    repeated: float
    """The share of steps that are zero, between rows with different values."""
    regular: float
    """The share of steps that are close to their group's median."""
    step: float
    roughness: float
    """The median change in value from one row to the next."""


def names_series(name: str, dtype: pl.DataType) -> bool:
    """Whether a column is named as ids and labels usually are."""
    if holds_labels(dtype):
        return is_like(name, vocabulary.LABELS)
    return is_like(
        name, vocabulary.KEY, vocabulary.SOURCE, vocabulary.METRIC_NAME, vocabulary.LABELS
    )


def candidates(schema: pl.Schema, used: Sequence[str]) -> list[str]:
    """The columns that could tell series apart, the likeliest first."""

    def could(name: str, dtype: pl.DataType) -> bool:
        if names_series(name, dtype):
            return holds_labels(dtype) or is_text(dtype) or dtype.is_numeric() or dtype == pl.Binary
        if is_like(name, vocabulary.ANNOTATION, vocabulary.CALENDAR):
            return False
        return holds_labels(dtype) or is_text(dtype) or dtype.is_integer()

    taken = set(used)
    found = [name for name, dtype in schema.items() if name not in taken and could(name, dtype)]
    found.sort(key=lambda name: (not names_series(name, schema[name]), schema[name].is_numeric()))
    return found[:_MOST_CANDIDATES]


def separation(
    frame: pl.LazyFrame, columns: Columns, others: Sequence[str], thorough: bool = False
) -> Separation:
    """Those of the columns `others` that tell apart series which `columns` leave interleaved.

    A quick look reads three slices. A `thorough` one scans the input for a few whole series.
    """
    if not others:
        return Separation([])
    schema = frame.collect_schema()
    others = list(others)
    value = next((name for name in columns.values if name not in others), columns.values[0])
    time = [] if columns.time is None else [columns.time]
    frame = frame.select(map(named, dict.fromkeys([*columns.ids, *time, value, *others])))
    height = frame.select(pl.len()).collect().item()
    if height < _FEWEST_ROWS:
        return Separation([])
    try:
        rows = _coded(_slices(frame, height), columns, value, others)
        found = _search(rows, columns, schema, others)
        likely = any(names_series(name, schema[name]) for name in others)
        if found.names or height <= QUICK_ROWS or not (thorough or (likely and _is_thin(rows))):
            return found
        rows = _coded(_few_series(frame, columns), columns, value, others)
    except InputError:
        return Separation([])  # Scoring names the bad cell, with its row in the whole input.
    return _search(rows, columns, schema, others)


def report(found: Separation, columns: Columns) -> None:
    """Refuse ids that leave series interleaved, or warn where the user said that they are all."""
    if not found.names:
        return
    flags = " ".join(f"--id {shell_word(name)}" for name in (*columns.ids, *found.names))
    cause = "rows repeat a timestamp of their series" if found.repeats else "series are interleaved"
    advice = f"{cause}, and {listed(found.names)} tells them apart"
    if columns.ids_are_final:
        _log.warning(plain(f"{advice}: they are scored as one, unless you pass {flags}"))
        return
    raise InputError(f"{advice}. To score them as one, add --id ''. Otherwise pass {flags}")


def _slices(frame: pl.LazyFrame, height: int) -> pl.DataFrame:
    if height <= QUICK_ROWS:
        return frame.collect()
    length = QUICK_ROWS // 3
    starts = (0, (height - length) // 2, height - length)
    return pl.concat([frame.slice(start, length).collect() for start in starts])


def _is_thin(rows: pl.DataFrame) -> bool:
    """Whether the slices hold too few rows of each series, as of a large fleet in time order."""
    return rows["series"].n_unique() * 2 * _ROWS_A_GROUP > rows.height


def _few_series(frame: pl.LazyFrame, columns: Columns) -> pl.DataFrame:
    """The rows of the first few series, or as many as fit from the middle of their time span."""
    most = _THOROUGH_CELLS // len(frame.collect_schema())
    if columns.ids:
        key = pl.struct(named(name).alias(str(at)) for at, name in enumerate(columns.ids)).hash()
        first = frame.select(key).head(QUICK_ROWS).collect().to_series().unique(maintain_order=True)
        frame = frame.filter(key.is_in(first.head(_SAMPLED_SERIES).implode()))
    rows = frame.head(most).collect(engine="streaming")
    if rows.height < most or columns.time is None:
        return rows
    at = named(columns.time).map_batches(lambda c: ticks(c, columns), pl.Int64, is_elementwise=True)
    stride = 101
    spread = frame.select(named(columns.time)).with_row_index("row " + columns.time)
    spread = spread.filter(pl.nth(0) % stride == 0).select(at).drop_nulls()
    times = spread.collect(engine="streaming").to_series().alias("").sort()
    middle = times.slice(max(len(times) - most // stride, 0) // 2, most // stride)
    if middle.is_empty():
        return rows
    inside = frame.filter(at.is_between(middle[0], middle[-1]))
    return inside.head(2 * most).collect(engine="streaming")


def _coded(rows: pl.DataFrame, columns: Columns, value: str, others: list[str]) -> pl.DataFrame:
    """`series`, `at`, `value`, and a hash of each other column by its position, in time order."""

    def hashed(name: str) -> pl.Series:
        return canonical(rows[name].alias("")).hash()

    ids = pl.DataFrame({str(at): hashed(name) for at, name in enumerate(columns.ids)})
    order = pl.int_range(rows.height, eager=True)
    coded = pl.DataFrame(
        {
            "series": ids.hash_rows() if ids.width else order * 0,
            "at": order if columns.time is None else ticks(rows[columns.time], columns),
            "value": numbers(rows[value]).alias("").fill_nan(None),
            **{str(at): hashed(name) for at, name in enumerate(others)},
        }
    )
    return coded.drop_nulls("at").sort("series", "at", maintain_order=True)


def _search(
    rows: pl.DataFrame, columns: Columns, schema: pl.Schema, others: list[str]
) -> Separation:
    """Add the fewest columns that show series, until no more do."""
    found: list[str] = []
    repeats = False
    left = {str(at): name for at, name in enumerate(others)}
    while keys := _taking_turns(rows, list(left)):
        subsets = itertools.chain(
            ([key] for key in keys),
            *(itertools.combinations(keys[:_MOST_COMBINED], size) for size in (2, 3)),
        )
        for subset in subsets:
            own = {left[key]: schema[left[key]] for key in subset}
            if shown := _evidence(rows, list(subset), own, columns):
                break
        else:
            break
        repeats |= shown == "repeats"
        found += [left.pop(key) for key in subset]
        series = pl.struct("series", *subset).hash()
        rows = rows.with_columns(series=series).sort("series", "at", maintain_order=True)
    return Separation([name for name in schema if name in found], repeats)


def _taking_turns(rows: pl.DataFrame, keys: list[str]) -> list[str]:
    """The columns whose values come back again and again within a series."""
    same_series = pl.col("series") == pl.col("series").shift()
    counts = rows.select(((pl.col(key) != pl.col(key).shift()) & same_series).sum() for key in keys)
    turning = []
    for key in keys:
        if (changes := counts[key].item()) >= _FEWEST_ROWS // 2:
            sizes = rows.group_by("series").agg(pl.col(key).n_unique())[key]
            if changes >= (_ROWS_A_GROUP - 1) * sizes.filter(sizes > 1).sum():
                turning.append(key)
    return turning


def _evidence(
    rows: pl.DataFrame, keys: list[str], own: dict[str, pl.DataType], columns: Columns
) -> str | None:
    """What shows that the columns `own`, coded as `keys`, name series; None if nothing does."""
    rows = rows.select("series", "at", "value", part=pl.struct("series", *keys).hash())
    rows = rows.filter(pl.col("part").n_unique().over("series") > 1)
    merged = _shape(rows, "series")
    apart = _shape(rows.sort("part", "at", maintain_order=True), "part")
    if rows.height < max(_FEWEST_ROWS, _ROWS_A_GROUP * apart.groups) or apart.repeated > 0.05:
        return None
    by_name = all(names_series(name, dtype) for name, dtype in own.items())
    is_label = by_name or not any(dtype.is_numeric() for dtype in own.values())
    if merged.repeated >= 0.2:
        return "repeats" if is_label or apart.regular >= 0.7 else None
    if not by_name and any(is_like(name, vocabulary.REMARK) for name in own):
        return None
    if all(is_label_set(name, dtype) for name, dtype in own.items()):
        return "labels"
    if apart.regular >= 0.8 and merged.regular < apart.regular - 0.15:
        return "steps"
    if set(own) & set(columns.values):
        return None
    closer = apart.roughness < (0.5 if by_name else 0.25) * merged.roughness
    if closer and (merged.regular < 0.8 or by_name):
        return "values"
    # Hosts that are scraped at even offsets make one regular series. So do the hours of a day.
    rotates = apart.regular >= 0.8 and (rows["part"] != rows["part"].shift()).sum() > 0.9 * len(
        rows
    )
    days = apart.step / 10.0**columns.tick_digits / _DAY
    is_calendar = any(abs(days / period - 1) < 0.05 for period in (1, 7, 365))
    return "rotation" if rotates and (by_name or (closer and not is_calendar)) else None


def _shape(rows: pl.DataFrame, group: str) -> _Shape:
    step = pl.col("step")
    steps = rows.select(
        group,
        step=pl.col("at").cast(pl.Float64).diff(),
        change=pl.col("value").diff().abs(),
        inside=pl.col(group) == pl.col(group).shift(),
    ).filter("inside")
    usual = step.median().over(group)
    figures = steps.select(
        repeated=((step == 0) & (pl.col("change") != 0)).fill_null(True).mean(),
        regular=((step - usual).abs() < 0.2 * usual).mean(),
        step=step.median(),
        roughness=pl.col("change").median(),
    )
    known = (np.nan if figure is None else figure for figure in figures.row(0))
    return _Shape(rows[group].n_unique(), *known)
