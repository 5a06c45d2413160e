"""JSON lines and arrays of objects, as a table. A nested field `a.b` is a column of that name.

The standard library parses the text. Polars' own reader is little faster once it must look at every
line for the types, and it rounds large integers and overflows its stack on deep nesting.
"""

import contextlib
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from rpe_fast.columns import check_width, frame_of, listed
from rpe_fast.columns.names import KEY, LABELS, METRIC_NAME, SOURCE, is_like
from rpe_fast.columns.roles import MAX_COLUMNS, MAX_DEPTH, too_deep
from rpe_fast.errors import InputError
from rpe_fast.io.readers import json_text
from rpe_fast.io.readers.interface import Files, Part, ReadContext, Reading
from rpe_fast.io.readers.json_text import Block
from rpe_fast.io.readers.text import in_its_encoding, valid_text

_BATCH_ROWS = 20_000
_MOST_CELLS = 20_000_000
_EXACT = 2**53
_ENVELOPES = {"data", "rows", "records", "items", "results", "result", "values", "metrics"}
_ADVICE = "write an object for each row, as pandas does with orient='records'"
_TYPES: dict[frozenset[type], Any] = {
    frozenset(): pl.Null,
    frozenset({bool}): pl.Boolean,
    frozenset({int}): pl.Int64,
    frozenset({float}): pl.Float64,
    frozenset({int, float}): pl.Float64,
    frozenset({str}): pl.String,
}


def read(files: Files, context: ReadContext) -> Reading:
    """Parquet parts with the same columns, whose types fit the fields of all the files."""
    saved: list[Part] = []
    inexact: set[str] = set()

    def save(name: Path, path: Path, encoding: str | None) -> list[Part]:
        parts = []
        for frame in _frames(name, path, encoding):
            if not frame.width:
                continue
            inexact.update(column.name for column in frame if _is_inexact(column))
            parts.append(Part(context.temporary(), frame.schema, name))
            frame.write_parquet(parts[-1].path, compression="lz4")
        return parts

    for name, path in files.items():
        saved += in_its_encoding(save, name, path, context.options.encoding)
    if not saved:
        raise InputError(f"{next(iter(files))} has no rows: write or export it again")
    schema = _common_schema(saved, inexact)
    labels = [n for n in schema if "." in n and is_like(n.partition(".")[0], LABELS)]
    schema.update(dict.fromkeys(labels, pl.String()))
    for part in saved:
        if part.schema != schema:
            frame = pl.read_parquet(part.path.read_bytes())
            absent = pl.Series([None]).new_from_index(0, frame.height)
            columns = (frame.get_column(n, default=absent).cast(schema[n]).alias(n) for n in schema)
            frame_of(list(columns)).write_parquet(part.path, compression="lz4")
    parts = [part._replace(schema=schema) for part in saved]
    names = [name for name in schema if is_like(name, METRIC_NAME) and schema[name] == pl.String]
    return Reading(parts, from_text=True, labels=[*names, *labels] if labels else None)


def _frames(name: Path, path: Path, encoding: str | None) -> Iterator[pl.DataFrame]:
    for block in json_text.blocks(name, path, encoding):
        rows = _rows(name, block)
        while batch := list(itertools.islice(rows, _BATCH_ROWS)):
            yield frame_of(list(_columns(name, batch).values()))


def _rows(name: Path, block: Block) -> Iterator[dict[str, Any]]:
    """Each object, or the objects that a document wraps, as in `{"data": [...]}`."""
    for value, at in json_text.values(name, block):
        rows = [value]
        if isinstance(value, dict) and not _ENVELOPES.isdisjoint(value):
            wrapped = (own for key, own in value.items() if key in _ENVELOPES)
            rows = next((own for own in wrapped if _wraps(value, own)), rows)
        for row in rows:
            if not isinstance(row, dict):
                raise InputError(
                    f"{json_text.place(name, block, at)} holds {json.dumps(row)[:40]} where an "
                    f"object belongs: {_ADVICE}"
                )
            yield row


def _wraps(outer: dict[str, Any], rows: Any) -> bool:
    """Whether `rows` are all the data of an object, with no label beside them to be lost."""
    is_list = isinstance(rows, list) and bool(rows) and isinstance(rows[0], dict)
    return is_list and not any(
        is_like(key, KEY, SOURCE, METRIC_NAME, LABELS) for key in outer.keys() - _ENVELOPES
    )


def _columns(
    name: Path, rows: list[dict[str, Any]], prefix: str = "", depth: int = 0
) -> dict[str, pl.Series]:
    """A column for each key that any row has, and for each key of the objects within."""
    if depth > MAX_DEPTH:
        raise too_deep(name)
    columns: dict[str, pl.Series] = {}
    keys = dict.fromkeys(itertools.chain.from_iterable(rows))
    if len(keys) > MAX_COLUMNS or len(keys) * len(rows) > _MOST_CELLS:
        raise InputError(
            f"{name} has {len(keys):,} different keys, too many for columns: {_ADVICE}"
        )
    for key in keys:
        label = valid_text(prefix + key)
        cells = [row.get(key) for row in rows]
        kinds = set(map(type, cells)) - {type(None)}
        if kinds == {dict}:
            if len(rows) == 1 and sum(map(str.isdigit, rows[0][key])) > 20:
                raise InputError(f"{name} holds an object for each column: {_ADVICE}")
            new = _columns(name, [cell or {} for cell in cells], f"{label}.", depth + 1)
        else:
            new = {label: _column(name, cells, kinds).alias(label)}
        if twice := columns.keys() & new.keys():
            raise InputError(f"{name} has more than one field named {listed(twice)}: rename one")
        columns |= new
        check_width(len(columns))
    return columns


def _column(name: Path, cells: list[Any], kinds: set[type]) -> pl.Series:
    """Cells in the type that they share, or else as their JSON text."""
    dtype = _TYPES.get(frozenset(kinds))
    if kinds == {int, float} and any(type(cell) is int and abs(cell) > _EXACT for cell in cells):
        dtype = None
    if dtype is not None:
        with contextlib.suppress(OverflowError, TypeError, UnicodeError):
            return pl.Series(cells, dtype=dtype)
    try:
        return pl.Series(
            [cell if cell is None else _as_text(cell) for cell in cells], dtype=pl.String
        )
    except RecursionError:
        raise too_deep(name) from None


def _as_text(cell: Any) -> str:
    text = cell if isinstance(cell, str) else json.dumps(cell, ensure_ascii=False, sort_keys=True)
    return valid_text(text)


def _is_inexact(column: pl.Series) -> bool:
    """Whether a column has integers that a float would round."""
    return column.dtype == pl.Int64 and not column.alias("").is_between(-_EXACT, _EXACT).all()


def _common_schema(parts: list[Part], inexact: set[str]) -> pl.Schema:
    found: dict[str, set[pl.DataType]] = {}
    for part in parts:
        for name, dtype in part.schema.items():
            found.setdefault(name, set()).update({dtype} - {pl.Null()})
    check_width(len(found))

    def common(name: str, dtypes: set[pl.DataType]) -> pl.DataType:
        if dtypes == {pl.Int64(), pl.Float64()} and name not in inexact:
            return pl.Float64()
        return dtypes.pop() if len(dtypes) == 1 else pl.String()

    return pl.Schema({name: common(name, dtypes) for name, dtypes in found.items()})
