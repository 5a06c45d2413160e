"""The `ignore` option: from a file of periods to the periods of a batch's series."""

import functools
import logging
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from rpe_fast.columns import Columns, dates, listed
from rpe_fast.columns.bounds import TimeScale
from rpe_fast.columns.times import infer_format
from rpe_fast.core import Periods
from rpe_fast.errors import InputError
from rpe_fast.options import Options

_ENDS = ("start", "end")
_ISO_OR_NUMBER = r"^\s*(\d{4}-\d\d-\d\d|[-+.\de]+\s*$)"
_log = logging.getLogger("rpe_fast")


def ignored_periods(
    options: Options, columns: Columns, frame: pl.DataFrame, keys: pl.DataFrame
) -> Periods | None:
    """The periods of the series with these `keys`. `frame` shows what the time column is like."""
    if options.ignore is None:
        return None
    if columns.time is None:
        raise InputError("ignore (--ignore) needs a time column: name one with --time")
    path = Path(options.ignore).expanduser()
    if not path.is_file():
        raise InputError(f"ignore (--ignore) must be a file of periods, and {path} is none")
    scale = TimeScale.of(columns, frame.lazy())
    table = _read(path, path.stat().st_mtime_ns, path.stat().st_size, scale, options.timezone)
    ids = [name for name in table.columns if name not in _ENDS]
    table = table.with_columns(
        _is_for_all=pl.all_horizontal(True, *(table[n].is_null() for n in ids))
    )
    parts = [table.filter("_is_for_all").select(*_ENDS, _series=pl.lit(-1, pl.Int64))]
    texts = pl.DataFrame([keys[name].cast(pl.String) for name in ids])
    # An empty id stands for every value, so rows that leave the same ids empty are joined together.
    own = table.filter(~pl.col("_is_for_all"))
    for _, rows in (
        own.group_by(pl.col(n).is_null().alias(f"_{i}") for i, n in enumerate(ids)) if ids else ()
    ):
        given = [name for name in ids if not rows[name].has_nulls()]
        joined = rows.join(texts.select(given).with_row_index("_series"), on=given)
        parts.append(joined.select(*_ENDS, pl.col("_series").cast(pl.Int64)))
    found = pl.concat(parts)
    return Periods(*(found[name].to_numpy().astype(np.int64) for name in ("_series", *_ENDS)))


@functools.lru_cache(maxsize=4)
def _read(path: Path, _time: int, _size: int, scale: TimeScale, zone: str | None) -> pl.DataFrame:
    """The file's periods in ticks, with the id columns that it has, as text."""
    from rpe_fast.io.readers.interface import ReadOptions
    from rpe_fast.io.readers.source import open_source

    with open_source(path, ReadOptions(id=(*_ENDS, *scale.columns.ids))) as source:
        table = source.frame.collect()
    table = _with_names(table, (*_ENDS, *scale.columns.ids))
    if not set(_ENDS) <= set(table.columns):
        raise InputError(
            f"the periods to ignore in {path} need the columns 'start' and 'end', but there are "
            f"{listed(table.columns)}"
        )
    others = [name for name in table.columns if name not in _ENDS]
    if scale.columns.ids and others and not set(others) & set(scale.columns.ids):
        _log.warning(
            f"The periods in {path} are ignored in every series: none of its other columns "
            f"({listed(others)}) is an id column ({listed(scale.columns.ids)})."
        )
    # A whole day is one of the series' own days.
    by_day = replace(scale, zone=zone) if zone else scale
    starts, ends = _moments(table)
    ticks = []
    for number, (start, end) in enumerate(zip(starts, ends, strict=True), 1):
        try:
            if start is None or end is None:
                raise InputError("a period needs a start and an end")
            own = by_day if len(str(start)) == len(str(end)) == len("2000-01-01") else scale
            ticks.append(own.bounds(start, end))
        except InputError as error:
            cause = str(error).replace("since (--since)", "start").replace("until (--until)", "end")
            cause = cause.replace("since (", "start (").replace("until (", "end (")
            raise InputError(f"period {number} to ignore in {path}: {cause}") from None
    periods = pl.DataFrame(ticks, dict.fromkeys(_ENDS, pl.Int64), orient="row")
    ids = (table[name] for name in scale.columns.ids if name in table.columns)
    return periods.hstack([column.cast(pl.String).replace("", None) for column in ids])


def _with_names(table: pl.DataFrame, wanted: tuple[str, ...]) -> pl.DataFrame:
    """The table with the `wanted` names for columns that differ from them by case or padding."""
    spellings = {name.strip().lower(): name for name in table.columns if name not in wanted}
    lacking = {name.strip().lower(): name for name in wanted if name not in table.columns}
    return table.rename({spellings[key]: name for key, name in lacking.items() if key in spellings})


def _moments(table: pl.DataFrame) -> tuple[list[Any], list[Any]]:
    """The starts and the ends. Dates in other spellings than ISO's are read as a time column is."""
    cells: list[Any] = [*table["start"], *table["end"]]
    if table["start"].dtype == table["end"].dtype == pl.String:
        text = pl.Series("start or end", cells, pl.String)
        if not text.str.contains(_ISO_OR_NUMBER).all():
            parsed = dates.parse_dates(text, infer_format(text.to_frame().lazy(), text, None))
            cells = [_moment(cell, moment) for cell, moment in zip(cells, parsed, strict=True)]
    return cells[: table.height], cells[table.height :]


def _moment(text: str | None, parsed: datetime | None) -> str | date | None:
    if text is None or parsed is None:
        return text
    return parsed if ":" in text else parsed.date()
