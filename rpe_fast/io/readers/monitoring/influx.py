"""InfluxDB's annotated CSV: tables one after another, each under its annotations and header.

The rows of each kind of table are copied to a plain CSV file, which the CSV reader takes.
"""

import csv
import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from rpe_fast.columns import frame_of, listed
from rpe_fast.errors import InputError
from rpe_fast.io.readers.csv import convert
from rpe_fast.io.readers.csv.layout import Layout
from rpe_fast.io.readers.csv.remarks import without_remarks
from rpe_fast.io.readers.csv.rows import text_frames
from rpe_fast.io.readers.interface import Files, ReadContext, Reading
from rpe_fast.io.readers.monitoring.samples import column_name
from rpe_fast.io.readers.text import in_its_encoding, text_blocks
from rpe_fast.support.terminal import plain

_BLOCK_BYTES = 4 << 20
_ANNOTATION = r'"?#(?:group|datatype|default|constant|timezone|concat)\b.*\n'
_HEADER = r'"?"?[,;\t] ?"?(?:result"?[,;\t] ?"?table|error"?[,;\t] ?"?reference)\b.*\n'
_HEADING = re.compile(rf"^(?:(?:{_ANNOTATION}\n*)+(?:.*\n|\Z)|{_HEADER})", re.M)
_NUMBERS = ("double", "long", "unsignedLong", "boolean", "field", "duration")
_TEXTS = ("", "string")
_LABELS = ("tag", "measurement")
_BOOKKEEPING = ("", "table", "_start", "_stop")
_log = logging.getLogger("rpe_fast")


class _Column(NamedTuple):
    name: str
    datatype: str
    in_group: str
    default: str


class _Table(NamedTuple):
    """The columns under one heading, and the names of those in each role."""

    separator: str
    columns: list[_Column]
    time: str | None
    labels: list[str]
    values: list[str]


def read(files: Files, context: ReadContext) -> Reading:
    """A row for each record. The measurement, the field and the tags are the id columns."""
    saved: list[tuple[Path, Path, _Table]] = []

    def save(name: Path, path: Path, encoding: str | None) -> list[tuple[Path, Path, _Table]]:
        own = []
        for table, frame in _frames(name, path, encoding):
            own.append((name, context.temporary(), table))
            frame.write_ipc(own[-1][1], compression="lz4")
        return own

    for name, path in files.items():
        saved += in_its_encoding(save, name, path, context.options.encoding)
    if not saved:
        raise InputError(f"{next(iter(files))} has no table of numbers: query or export it again")
    labels = list(dict.fromkeys(label for _, _, table in saved for label in table.labels))
    values = list(dict.fromkeys(value for _, _, table in saved for value in table.values))
    if twice := set(labels) & set(values):
        raise InputError(f"{listed(twice)} is both a tag and a field: rename one in the query")
    renamed = {label: column_name(label, labels) for label in labels}
    names = dict.fromkeys(c.name for _, _, table in saved for c in table.columns if c.name)
    copies = {name: context.temporary() for name, _, _ in saved}
    for name, path, _ in saved:
        frame = pl.read_ipc(path.read_bytes())
        absent = pl.Series([None], dtype=pl.String).new_from_index(0, frame.height)
        cells = {label: frame.get_column(label, default=absent) for label in names}
        cells |= {value: _as_digits(cells[value]) for value in values}
        frame = pl.DataFrame({renamed.get(label, label): own for label, own in cells.items()})
        with copies[name].open("ab") as copy:
            frame.write_csv(copy, include_header=not copy.tell())
        path.unlink()
    ids = list(renamed.values())
    decimal = context.options.decimal or ("." if saved[0][2].separator == "," else None)
    options = replace(context.options, separator=",", encoding="utf-8", id=ids, decimal=decimal)
    reading = convert.read(copies, context._replace(options=options), texts=ids)
    return replace(reading, labels=ids, time=saved[0][2].time, values=values)


def _as_digits(text: pl.Series) -> pl.Series:
    return text.alias("").replace({"true": "1", "false": "0", "TRUE": "1", "FALSE": "0"})


def _frames(name: Path, path: Path, encoding: str | None) -> Iterator[tuple[_Table, pl.DataFrame]]:
    """Rows as text, with the defaults filled in, and without the tables whose field is text."""
    left_out: dict[str, None] = {}
    remarks: list[str] = []
    for table, line, text in _bodies(name, path, encoding):
        names = [column.name for column in table.columns]
        layout = Layout(
            table.separator, names, None, 0, [], [names.index(table.time)] if table.time else []
        )
        for frame in text_frames(name, [text], layout, line):
            frame = without_remarks(frame, layout, remarks)
            columns = {
                column.name: own.fill_null(column.default) if column.default else own
                for column, own in zip(table.columns, frame, strict=True)
            }
            if not table.values:
                left_out |= dict.fromkeys(columns.get("_field", pl.Series(["_value"])).unique())
            elif frame.height:
                yield table, frame_of([own.alias(label) for label, own in columns.items()])
    if remarks:
        _log.warning(plain(f"{name}: skipped remarks among the rows, such as {remarks[0]!r}"))
    if left_out:
        fields = listed(map(str, left_out))
        _log.warning(plain(f"{name}: left out the fields that hold text: {fields}"))


def _bodies(name: Path, path: Path, encoding: str | None) -> Iterator[tuple[_Table, int, str]]:
    """Runs of rows, each with its table and the number of its first line."""
    table = None
    line = 1
    for block in _whole_records(text_blocks(name, path, encoding, _BLOCK_BYTES)):
        at = 0
        for heading in [*_HEADING.finditer(block), None]:
            body = block[at : heading.start() if heading else None]
            if table is not None and body.strip():
                yield table, line, body
            elif body.strip(",;\t\n "):
                _log.warning(plain(f"{name}: skipped what is above the first table"))
            line += body.count("\n")
            if heading:
                table = _table(f"{name}, line {line:,},", heading[0], block[heading.end() :][:300])
                line += heading[0].count("\n")
                at = heading.end()


def _whole_records(blocks: Iterator[str]) -> Iterator[str]:
    """Blocks that end neither within a heading nor within a quoted cell."""
    held = ""
    for block in blocks:
        held += block
        last = held.rstrip("\n").rpartition("\n")[2]
        is_open = last.startswith(("#", '"#')) or held.count('"') % 2
        if not is_open or len(held) > 4 * _BLOCK_BYTES:
            yield held
            held = ""
    yield held


def _table(place: str, heading: str, after: str) -> _Table:
    *lines, last = filter(None, heading.split("\n"))
    separator, header = _cells(place, last)
    notes = [_cells(place, line)[1] for line in lines]
    if header[1:3] == ["error", "reference"]:
        raise InputError(f"{place} holds the error of a query that failed: {after.strip()[:200]}")
    if header[0].startswith("#"):
        raise InputError(f"{place} has annotations and no header: export it again")
    annotations = {}
    for first, *cells in notes:
        # In a file made for `influx write`, the first column's annotation follows a space.
        kind, _, own = first.strip().partition(" ")
        if kind not in ("#datatype", "#group", "#default"):
            raise InputError(f"{place} has the annotation {kind[:20]!r}: make it a column")
        annotations[kind] = [cell.strip() for cell in (own, *cells)] + [""] * len(header)
    rows = (
        annotations.get(kind, [""] * len(header)) for kind in ("#datatype", "#group", "#default")
    )
    columns = [_Column(*cells) for cells in zip(header, *rows, strict=False)]
    if len(set(filter(None, header))) < len(list(filter(None, header))):
        raise InputError(f"{place} names a column twice: export it again")
    dated = [column.name for column in columns if column.datatype.startswith("dateTime")]
    times = [name for name in ("_time", "time", *reversed(dated), "_stop") if name in header]
    rest = [c for c in columns if c.name not in (*_BOOKKEEPING, *times) and c.datatype != "ignored"]
    if "_value" in header:
        values = [c.name for c in rest if c.name == "_value" and c.datatype != "string"]
        labels = [
            c.name for c in rest if c.name != "_value" and (_is_label(c) or c.datatype in _TEXTS)
        ]
        numbers = (c.name for c in rest if values and c.datatype.startswith(_NUMBERS))
        values += [name for name in numbers if name not in (*labels, "_value")]
    elif "#datatype" not in annotations:
        raise InputError(
            f"{place} has no _value, and no #datatype to tell tags from fields: "
            "export it with annotations"
        )
    else:
        labels = [c.name for c in rest if _is_label(c)]
        values = [c.name for c in rest if c.name not in labels and c.datatype.startswith(_NUMBERS)]
    return _Table(separator, columns, times[0] if times else None, labels, values)


def _cells(place: str, line: str) -> tuple[str, list[str]]:
    """The separator of a line of a heading, and its cells."""
    separator = max(",;\t", key=line.count)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{place} has a malformed heading ({error}): export it again") from None
    return separator, [cell.strip() for cell in cells] or [""]


def _is_label(column: _Column) -> bool:
    """Whether a column is in the group key, or is annotated as a tag."""
    if column.in_group.lower() == "true" or column.name == "result":
        return True
    return column.datatype in _LABELS
