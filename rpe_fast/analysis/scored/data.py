"""Scored data of any shape, as one lazy frame with fixed column names."""

import contextlib
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import polars as pl

from rpe_fast.analysis.scored.layout import (
    band_columns,
    label_columns,
    scored_columns,
    with_written_types,
)
from rpe_fast.analysis.scored.numbering import numbered
from rpe_fast.analysis.scored.timeaxis import TimeAxis
from rpe_fast.columns import Columns, Names, named
from rpe_fast.columns.labels import canonical_expr, may_vary, series_key
from rpe_fast.columns.series_names import as_text
from rpe_fast.columns.values import numbers
from rpe_fast.errors import InputError
from rpe_fast.io.absent import read_absent
from rpe_fast.io.frames import as_lazy
from rpe_fast.io.metadata import read_metadata
from rpe_fast.io.readers.source import open_source
from rpe_fast.io.writers.formulas import unquoted
from rpe_fast.options import Options

EVENT_COLUMNS = (
    *("start", "end", "peak_time", "peak_score"),
    *("direction", "value", "expected", "flagged_rows"),
)
_SAMPLE_ROWS = 1000


class Scored:
    """Scored rows, and what is known of how they were scored.

    `rows` has the `keys` (id0, id1 and so on), `time`, its place `at` on the time axis, and for
    value column m: value{m}, expected{m}, residual{m}, score{m} and is_anomaly{m}. With
    `has_bands` it also has lower{m} and upper{m}. `label_names` maps label0, label1 and so on to
    the input's other columns that may describe a series, and `truth` is the column named by that
    argument. A `threshold` replaces the flags with those that it would give. `absent` lists the
    series of a state that sent no row, as `io.absent` describes.
    """

    def __init__(
        self,
        frame: pl.LazyFrame,
        columns: Columns,
        record: Mapping[str, Any] | None = None,
        paths: Sequence[Path] = (),
        threshold: float | None = None,
        truth: str | None = None,
    ) -> None:
        self.paths = paths
        self.metrics = columns.values
        # These are known by the ids that were scored.
        is_as_scored = record is not None and list(columns.ids) == record["columns"]["ids"]
        self.absent = read_absent(paths[-1]) if is_as_scored and columns.ids else None
        self._is_as_scored = is_as_scored
        self.preset: str | None = record["preset"] if record else None
        self.options: Mapping[str, Any] | None = record["options"] if record else None
        recorded = self.options["threshold"] if self.options else None
        self.threshold = recorded if threshold is None else checked_threshold(threshold)
        self.id_names = _id_names(columns)
        self.keys = list(self.id_names) or ["id0"]
        schema = frame.collect_schema()
        self.column_names = schema.names()
        statuses = (columns.output(value, "status") for value in columns.values)
        self._statuses = [
            frame.select(status=named(name).cast(pl.String)) for name in statuses if name in schema
        ]
        # Text is left to `respell`, which spares a pass, unless rows must be numbered by series.
        ids = {
            f"id{i}": named(name)
            if columns.time and schema[name] == pl.String
            else series_key(frame, name)
            for i, name in enumerate(columns.ids)
        }
        picked = dict(ids) or {"id0": pl.lit(0, pl.Int32)}
        self.label_names = {
            f"label{i}": name for i, name in enumerate(label_columns(schema, columns))
        }
        picked |= {key: named(name) for key, name in self.label_names.items()}
        if truth is not None and truth in schema:
            picked["truth"] = named(truth)
        for m, value in enumerate(columns.values):
            picked |= _results(columns, m, schema[value], threshold)
        # The file's bands belong to the file's threshold.
        bands = band_columns(schema, columns) if self.threshold == recorded else {}
        self.has_bands = bool(bands)
        picked |= {key: named(name).cast(pl.Float64) for key, name in bands.items()}
        if columns.time is None:
            self.axis = TimeAxis(columns, pl.Int64(), is_date=False, zone=None)
            rows = numbered(frame.select(**picked), list(ids))
        else:
            rows = frame.select(**picked, time=named(columns.time))
            sample = rows.select("time").head(_SAMPLE_ROWS).collect().to_series()
            self.axis = TimeAxis.of(columns, sample)
        self.rows = rows.with_columns(at=self.axis.at(pl.col("time")))

    def is_all_stale(self) -> bool:
        """Whether the rows went unscored because they were not newer than a state."""
        if not self._statuses:
            return False
        statuses = pl.concat(self._statuses).unique().collect(engine="streaming").to_series()
        return set(statuses) - {"no_time"} == {"stale"}

    def respell(self, ids: pl.DataFrame) -> bool:
        """Give `rows` the ids that scoring compared, if any of these is spelled otherwise."""
        keys = [key for key in self.keys if ids[key].dtype == pl.String and may_vary(ids[key])]
        self.rows = self.rows.with_columns(canonical_expr(pl.col(key), pl.String()) for key in keys)
        return bool(keys)

    def are_counters(self, ids: pl.DataFrame, m: int) -> pl.Expr:
        """Which of the series with these `keys` had value column m scored as a running total."""
        options = self.options or {}
        if not self._is_as_scored or not (options.get("counter") or options.get("counters")):
            return pl.lit(False)
        from rpe_fast.batch.counters import counters_among
        from rpe_fast.state.keys import as_keys

        names = dict(zip(self.id_names, self.axis.columns.ids, strict=True))
        keys = as_keys(ids.select(list(names)), list(names)).rename(names)
        chosen = Options(counter=options["counter"], counters=options.get("counters"))
        found = counters_among(chosen, keys, len(ids), self.metrics[m])
        return pl.lit(True if found is None else pl.Series(found))

    def id_text(self, key: str) -> pl.Expr:
        """An id column as text."""
        return as_text(pl.col(key), self.rows.collect_schema()[key]).fill_null("null")


def checked_threshold(threshold: Any) -> float:
    """Refuse anything but a finite number above 0."""
    is_number = isinstance(threshold, Real) and not isinstance(threshold, bool)
    if not is_number or not 0 < float(threshold) < math.inf:
        raise InputError(f"threshold (--threshold) must be a number above 0, not {threshold!r}")
    return float(threshold)


def _id_names(columns: Columns) -> dict[str, str]:
    """The name of each key among events. One that an event's own column has gains `id_`."""
    own = {*EVENT_COLUMNS, *(["metric"] if len(columns.values) > 1 else [])}
    names: list[str] = []
    for name in columns.ids:
        new = name
        while new in own or new in names or (new != name and new in columns.ids):
            new = "id_" + new
        names.append(new)
    return {f"id{i}": name for i, name in enumerate(names)}


def _results(
    columns: Columns, m: int, dtype: pl.DataType, threshold: float | None
) -> dict[str, pl.Expr]:
    name = columns.values[m]
    value = named(name)
    if not dtype.is_numeric():
        value = value.map_batches(numbers, pl.Float64, is_elementwise=True)
    value = value.cast(pl.Float64)
    found = {
        result: named(columns.output(name, result)).cast(pl.Float64)
        for result in ("expected", "residual", "score")
    }
    found["value"] = pl.when(value.is_finite()).then(value)
    found["is_anomaly"] = named(columns.output(name, "is_anomaly"))
    if threshold is not None:
        found["is_anomaly"] = (found["score"] > threshold) & found["score"].is_not_nan()
    return {f"{result}{m}": column for result, column in found.items()}


@contextlib.contextmanager
def open_scored(
    source: Any,
    *,
    id: Names = None,
    time: str | None = None,
    value: Names = None,
    threshold: float | None = None,
    truth: str | None = None,
) -> Iterator[Scored]:
    """Open a scored frame, file or folder. Columns that are named overrule its metadata."""
    if not isinstance(source, str | os.PathLike):
        frame, (id, time, value) = as_lazy(source, (id, time, value))
        columns = scored_columns(frame, "the frame", None, id, time, value, truth)
        yield Scored(frame, columns, threshold=threshold, truth=truth)
        return
    with open_source(source) as opened:
        record = read_metadata(opened.paths[0]) if opened.paths else None
        saved = Columns.from_dict(record["columns"]) if record else None
        frame = with_written_types(unquoted(opened.frame), time) if opened.has_csv else opened.frame
        columns = scored_columns(frame, os.fspath(source), saved, id, time, value, truth)
        yield Scored(frame, columns, record, opened.paths, threshold, truth)
