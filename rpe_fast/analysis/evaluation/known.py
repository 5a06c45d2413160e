"""Known incidents, from a column of the scored data or from a table of periods."""

import difflib
import os
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from rpe_fast.analysis.measures import runs
from rpe_fast.analysis.scored.data import Scored
from rpe_fast.analysis.scored.picking import quoted
from rpe_fast.analysis.scored.spacing import Line
from rpe_fast.columns import listed, named
from rpe_fast.columns.series_names import as_text
from rpe_fast.errors import InputError
from rpe_fast.io.frames import as_lazy
from rpe_fast.io.readers.source import open_source

_NOT_LABELLED = ["", "0", "0.0", "false", "no", "n", "none", "normal", "ok", "null", "nan"]


class Spans(NamedTuple):
    """Labelled ranges of a batch's rows. One `incident` may have a range in several series."""

    incident: np.ndarray
    starts: np.ndarray
    stops: np.ndarray


class LabelColumn:
    """Each run of labelled rows is an incident, shared by the value columns of those rows."""

    def __init__(self, fleet: pl.DataFrame) -> None:
        self._ids = len(fleet.filter(pl.col("rows") > 0, metric=0))

    def spans(self, rows: pl.DataFrame, offsets: np.ndarray) -> Spans:
        """The labelled ranges of some whole series."""
        truth = rows["truth"]
        if truth.dtype.is_numeric() or truth.dtype == pl.Boolean:
            marks = truth.cast(pl.Float64).fill_nan(0) > 0
        else:
            text = pl.select(as_text(pl.lit(truth), truth.dtype)).to_series()
            marks = ~text.str.strip_chars().str.to_lowercase().is_in(_NOT_LABELLED)
        found = runs(marks.fill_null(False).to_numpy(), offsets)
        ids = rows["series"].to_numpy()[found.starts].astype(np.int64) % self._ids
        incident = (found.starts - offsets[found.series]) * self._ids + ids
        return Spans(incident, found.starts, found.stops)


class KnownIncidents:
    """Each row of a table is an incident: in the series that its ids name, or else in all."""

    def __init__(self, source: Any, scored: Scored, fleet: pl.DataFrame) -> None:
        table, where = _read(source, scored)
        self._fleet = fleet
        self._names = fleet.select("series")
        texts = {
            name: scored.id_text(key)
            for key, name in zip(scored.keys, scored.axis.columns.ids, strict=False)
        }
        texts |= {
            name: as_text(pl.col(key), fleet[key].dtype)
            for key, name in scored.label_names.items()
            if key in fleet
        }
        texts.setdefault("metric", pl.lit(pl.Series(scored.metrics)).gather(pl.col("metric")))
        table = _spelled_as(table, ["start", "end", *texts])
        self._periods = _times(table, where, scored).with_row_index("incident")
        self._keys: list[str] = []
        self.matched_by = [name for name in texts if name in table]
        for name in self.matched_by:
            key = f"key{len(self._keys)}"
            own = table.select(as_text(named(name), table.schema[name]).replace("", None))
            self._periods = self._periods.with_columns(own.to_series().alias(key))
            self._names = self._names.hstack(fleet.select(texts[name].alias(key)))
            self._keys.append(key)
        self.count = len(table)

    def spans(self, rows: pl.DataFrame, offsets: np.ndarray) -> Spans:
        """The labelled ranges of some whole series."""
        names = self._names.filter(pl.col("series").is_in(rows["series"][offsets[:-1]].implode()))
        # An empty id stands for every series.
        given = [pl.col(key).is_not_null().alias(f"has_{key}") for key in self._keys]
        parts = [self._periods.clear().join(names.select("series"), how="cross")]
        for has, periods in self._periods.group_by(*given, all=pl.lit(True)):
            keys = [key for key, is_given in zip(self._keys, has, strict=False) if is_given]
            own = names.select("series", *keys)
            parts.append(periods.join(own, on=keys) if keys else periods.join(own, how="cross"))
        pairs = pl.concat(parts).join(self._fleet.select("series", "first", "last"), on="series")
        pairs = pairs.filter(pl.col("end") >= pl.col("first"), pl.col("start") <= pl.col("last"))
        pairs = pairs.with_columns(pl.col("start", "end").clip("first", "last"))
        line = Line(self._fleet)
        places = line.places(rows)
        starts = places.searchsorted(line.places(pairs, "start"))
        stops = places.searchsorted(line.places(pairs, "end"), "right")
        # An incident between two rows of a series shows in the next one.
        is_own = (
            rows["series"].to_numpy()[starts.clip(max=len(rows) - 1)] == pairs["series"].to_numpy()
        )
        is_between = (stops == starts) & is_own & (starts < len(rows)) & ~np.isin(starts, offsets)
        return Spans(pairs["incident"].to_numpy(), starts, stops + is_between)


def _read(source: Any, scored: Scored) -> tuple[pl.DataFrame, str]:
    if not isinstance(source, str | os.PathLike):
        return as_lazy(source, ())[0].collect(), "the labels"
    if isinstance(source, str) and not os.path.exists(source) and not set(source) & set("/*"):
        close = difflib.get_close_matches(source, scored.column_names, n=3)
        hint = (
            f"did you mean {quoted(close)}"
            if close
            else f"the columns are {listed(scored.column_names)}"
        )
        raise InputError(f"labels (--labels) {source!r} is neither a column nor a file: {hint}")
    with open_source(source) as opened:
        return opened.frame.collect(), os.fspath(source)


def _spelled_as(table: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """The table with these names, where it has them in other capitals."""
    given = {name.casefold(): name for name in table.columns if name not in names}
    absent = [name for name in names if name not in table and name.casefold() in given]
    return table.rename({given[name.casefold()]: name for name in absent})


def _times(table: pl.DataFrame, where: str, scored: Scored) -> pl.DataFrame:
    """`start` and `end` on the time axis. A period with no end is its start alone."""
    axis = scored.axis
    start = next(
        (
            name
            for name in ("start", axis.columns.time or "time", "time", "timestamp")
            if name in table
        ),
        None,
    )
    if start is None:
        raise InputError(
            f"{where} must have the columns 'start' and 'end', but has {listed(table.columns)}"
        )
    ends = table["end"] if "end" in table else table[start]
    periods = []
    for row, (first, last) in enumerate(zip(table[start], ends, strict=True), 1):
        begins = axis.place(first, f"the start in row {row} of {where}")
        last = first if last in (None, "") else last
        closes = axis.place(last, f"the end in row {row} of {where}", is_end=True)
        if closes < begins:
            raise InputError(f"row {row} of {where} ends ({last}) before it starts ({first})")
        periods.append((begins, closes))
    return pl.DataFrame(periods, {"start": pl.Float64, "end": pl.Float64}, orient="row")
