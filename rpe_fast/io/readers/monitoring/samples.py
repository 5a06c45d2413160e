"""Samples of labelled series as a table: a column for each label, `timestamp` and `value`."""

from collections.abc import Container, Mapping
from pathlib import Path

import polars as pl

from rpe_fast.columns import RESULTS, check_width
from rpe_fast.columns.roles import is_pattern
from rpe_fast.columns.times import UNIT_DIGITS
from rpe_fast.errors import InputError
from rpe_fast.io.readers.interface import Part, ReadContext, Reading
from rpe_fast.io.readers.text import valid_text

NAME = "__name__"
_RESERVED = {"timestamp", "value", *RESULTS, "p_value", "lower", "upper", "_metric", ""}
_PART_ROWS = 1 << 17
_SCHEMA = pl.Schema({"series": pl.UInt32, "timestamp": pl.Int64, "value": pl.Float64})
_YEAR_10000 = 253_402_300_800 * 10**6


def column_name(label: str, labels: Container[str] = ()) -> str:
    """The column of a label. One such as `status`, which the output has too, gains `label_`."""
    while label in _RESERVED or is_pattern(label):
        label = f"label_{label}"
        while label in labels:
            label = f"label_{label}"
    return label


def microseconds(name: Path, times: pl.Series, unit: str) -> pl.Series:
    """Epochs in the format's own `unit` as whole microseconds. Their size overrules the unit."""
    size = times.abs().median()
    if isinstance(size, float) and size >= 1e9:
        fitting = "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"
        unit = fitting if size >= 1e11 or size < 4e9 else unit
    micros = (times * 10.0 ** (6 - UNIT_DIGITS[unit])).round()
    if not (micros.abs() < _YEAR_10000).all():
        raise InputError(f"{name} has a timestamp that is no date: mend it or export it again")
    return micros.cast(pl.Int64)


class Samples:
    """Gathers the samples of some files. Only the series' labels stay in memory."""

    def __init__(self, context: ReadContext) -> None:
        self._context = context
        self._series: dict[tuple[tuple[str, str], ...], int] = {}
        self._saved: list[tuple[Path, Path]] = []
        self._held: list[pl.DataFrame] = []
        self._held_rows = 0

    def number(self, labels: Mapping[str, str]) -> int:
        """The number of the series with these labels, in any order. An empty label is absent."""
        key = tuple(sorted((valid_text(k), valid_text(v)) for k, v in labels.items() if v))
        return self._series.setdefault(key, len(self._series))

    def start(self, name: Path) -> None:
        """Begin a file, or begin it again."""
        while self._saved and self._saved[-1][1] == name:
            self._saved.pop()
        self._held = []
        self._held_rows = 0

    def add(self, name: Path, series: pl.Series, micros: pl.Series, values: pl.Series) -> None:
        """Append samples of the file `name`."""
        self._held.append(pl.DataFrame(dict(zip(_SCHEMA, (series, micros, values), strict=True))))
        self._held_rows += len(values)
        if self._held_rows >= _PART_ROWS:
            self.flush(name)

    def flush(self, name: Path) -> None:
        """Write the samples that are held. Call it at the end of each file."""
        rows = pl.concat([_SCHEMA.to_frame(), *self._held])
        for start in range(0, max(rows.height, 1), 2 * _PART_ROWS):
            self._saved.append((self._context.temporary(), name))
            rows.slice(start, 2 * _PART_ROWS).write_ipc(self._saved[-1][0], compression="lz4")
        self._held = []
        self._held_rows = 0

    def reading(self, counters: list[str]) -> Reading:
        """The samples as Parquet parts, now that all the labels are known."""
        found = {label for key in self._series for label, _ in key}
        check_width(len(found) + 2)
        cells: dict[str, list[str | None]] = {
            label: [None] * len(self._series)
            for label in sorted(found, key=lambda label: (label != NAME, label))
        }
        for key, number in self._series.items():
            for label, text in key:
                cells[label][number] = text
        labels = [pl.Series(column_name(n, found), own, pl.String) for n, own in cells.items()]
        parts = []
        for path, origin in self._saved:
            rows = pl.read_ipc(path.read_bytes())
            times = rows["timestamp"].cast(pl.Datetime("us", "UTC"))
            frame = pl.DataFrame(
                [*(own.gather(rows["series"]) for own in labels), times, rows["value"]]
            )
            frame.write_parquet(path, compression="lz4")
            parts.append(Part(path, frame.schema, origin))
        return Reading(parts, labels=[own.name for own in labels], counters=counters)
