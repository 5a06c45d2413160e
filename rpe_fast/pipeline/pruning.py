"""Leaving out the input files that hold no row of a period, without reading their rows.

A Parquet file's footer gives its range of times. Other files are placed by the date in their
`key=value` folders, with a wide margin, since a partition may be named after either of its ends.
"""

import bisect
import contextlib
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from rpe_fast.batch.period import Asked, Period
from rpe_fast.columns import Columns, find_columns
from rpe_fast.columns.bounds import EARLIEST, LATEST, TimeScale
from rpe_fast.columns.times import ticks
from rpe_fast.errors import InputError
from rpe_fast.io.readers.paths import File
from rpe_fast.options import Options

Span = tuple[int, int]
_DATE_KEYS = ("date", "dt", "ds", "day")
_NO_VALUE = "\0"
_DATES = TimeScale(Columns((), "the time", ()), pl.Datetime(), True, "")


class FileFilter:
    """Called with the input's files, returns those that a period may need.

    It can only guess the time column and the history. Ask `suffices` once those are known.
    """

    def __init__(
        self, asked: Asked, options: Options, time: str | None, time_format: str | None
    ) -> None:
        self._asked = asked
        self._options = options
        self._time = time
        self._time_format = time_format
        self._scale = _DATES
        self._read_from: int | None = None
        self._is_trusted = True
        self.skipped: list[Path] = []

    def __call__(self, files: list[File]) -> list[File]:
        self.skipped = []
        if len(files) < 2 or not self._is_trusted:
            return files
        spans = self._footer_spans(files)
        if self._scale.is_date:
            spans = _partition_spans(files, self._scale) | spans
        try:
            period = Period.at_least(self._asked, self._scale, self._options)
        except InputError:
            return files
        if self._read_from is None:
            self._read_from = period.read_from

        def distance(file: File) -> int:
            start, end = spans.get(file.path, (EARLIEST, LATEST))
            return max(start - period.last, (self._read_from or 0) - end, 0)

        kept = [file for file in files if not distance(file)] or [min(files, key=distance)]
        self.skipped = sorted({file.path for file in files} - {file.path for file in kept})
        return kept

    def suffices(self, scale: TimeScale, period: Period) -> bool:
        """Whether the files that were kept hold the period. If not, the next call keeps more."""
        if not self.skipped or self._read_from is None:
            return True
        guessed = self._scale.columns
        columns = scale.columns
        is_alike = (scale.is_date, columns.tick_digits) == (
            self._scale.is_date,
            guessed.tick_digits,
        )
        if not is_alike or (self._scale is not _DATES and columns.time != guessed.time):
            self._is_trusted = False
            return False
        if period.read_from >= self._read_from:
            return True
        self._read_from = period.read_from
        return False

    def _footer_spans(self, files: list[File]) -> dict[Path, Span]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        ranges: dict[Path, pl.Series] = {}
        name = None
        for file in files:
            # Opening a file that is kept says what is wrong with it.
            with contextlib.suppress(pa.ArrowException, OSError, ValueError, TypeError):
                if file.path.is_file():
                    footer = pq.read_metadata(file.path)
                    name = name or self._time_column(footer.schema.to_arrow_schema())
                    if name and (found := _time_range(footer, name)) is not None:
                        ranges[file.path] = found
        if not ranges:
            return {}
        try:
            frame = next(iter(ranges.values())).to_frame().with_columns(**{_NO_VALUE: 0.0}).lazy()
            columns = find_columns(frame, "", name, _NO_VALUE, time_format=self._time_format)
            spans = {path: ticks(own, columns) for path, own in ranges.items()}
        except InputError:
            return {}
        self._scale = TimeScale.of(columns, frame)
        return {path: (own[0], own[1]) for path, own in spans.items() if not own.has_nulls()}

    def _time_column(self, schema: Any) -> str | None:
        import pyarrow as pa

        flat = pa.schema(field for field in schema if not pa.types.is_nested(field.type))
        empty = pl.DataFrame(flat.empty_table()).with_columns(**{_NO_VALUE: pl.lit(0.0)})
        return find_columns(empty.lazy(), "", self._time, _NO_VALUE, results=()).time


def _time_range(footer: Any, name: str) -> pl.Series | None:
    """A file's first and last time, where its statistics give them."""
    import pyarrow as pa

    index = [column.path for column in footer.schema].index(name)
    field = footer.schema.to_arrow_schema().field(name)
    dtype = pl.DataFrame(pa.schema([field]).empty_table()).to_series().dtype
    groups = [footer.row_group(at).column(index).statistics for at in range(footer.num_row_groups)]
    is_ordered = dtype.is_temporal() or dtype.is_signed_integer() or dtype == pl.Float64
    if not is_ordered or not groups or not all(own and own.has_min_max for own in groups):
        return None
    ends = [min(own.min_raw for own in groups), max(own.max_raw for own in groups)]
    return pl.Series(name, ends).cast(dtype)


def _partition_spans(files: list[File], scale: TimeScale) -> dict[Path, Span]:
    """For each dated file: from the partition before it to the one after, and a day more."""
    days = {file.path: day for file in files if (day := _partition_day(file)) is not None}
    ordered = sorted(set(days.values()))
    one_day = scale.seconds(86_400)
    spans = {}
    for path, day in days.items():
        at = bisect.bisect_left(ordered, day)
        start = (ordered[at - 1] - 1) * one_day if at else EARLIEST
        end = (ordered[at + 1] + 1) * one_day if at + 1 < len(ordered) else LATEST
        spans[path] = start, end
    return spans


def _partition_day(file: File) -> int | None:
    """Days since 1970, from folders such as date=2026-01-31 or year=2026/month=1/day=31."""
    keys = {key.lower(): text for key, text in file.partition.items()}
    with contextlib.suppress(ValueError, OverflowError):
        if "year" in keys:
            day = date(int(keys["year"]), int(keys.get("month", 1)), int(keys.get("day", 1)))
        else:
            day = date.fromisoformat(next((keys[key] for key in _DATE_KEYS if key in keys), ""))
        return (day - date(1970, 1, 1)).days
    return None
