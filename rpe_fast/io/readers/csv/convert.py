"""CSV files, converted to Parquet so that the rest of a run has one kind of input.

The rows are first saved as text. One pass over them finds which types all the cells of each column
would fit, and another gives them those types. Only a block of rows is in memory at a time.
"""

import itertools
import logging
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

import polars as pl

from rpe_fast.columns import dates
from rpe_fast.columns.names import is_id_name
from rpe_fast.io.readers.csv.evidence import Evidence, conversions, split_time
from rpe_fast.io.readers.csv.hints import checked
from rpe_fast.io.readers.csv.sheets import Sheet, SheetReader
from rpe_fast.io.readers.interface import Files, Part, ReadContext, Reading, ReadOptions
from rpe_fast.support.terminal import plain

_JOINED_TIME = "timestamp"
_MOST_NOTES = 5
_BUNDLE_CELLS = 1 << 20
_log = logging.getLogger("rpe_fast")


def read(files: Files, context: ReadContext, texts: Container[str] = ()) -> Reading:
    """Parquet parts for CSV files, whose columns get their types from all of the files.

    The columns `texts` stay text.
    """
    options = checked(context.options)
    reader = SheetReader(context.temporary, options)
    sheets = {name: reader.read(name, path) for name, path in files.items()}
    for note in reader.notes[:_MOST_NOTES]:
        _log.warning(plain(note))
    if len(reader.notes) > _MOST_NOTES:
        _log.warning(f"and {len(reader.notes) - _MOST_NOTES:,} more such notes")

    bundles = list(_bundles(itertools.chain.from_iterable(sheets.values())))
    seen = {name: _evidence(name, options) for name in reader.names}
    for bundle in bundles:
        for name, text in _columns(bundle).items():
            seen[name].see(text)
    split = None if _JOINED_TIME in map(str.casefold, seen) else split_time(seen)
    typed = conversions(seen, str(next(iter(files))), reader.separator, options.decimal)
    typed = {name: conversion for name, conversion in typed.items() if name not in texts}
    unused = {name for name in reader.unnamed if not seen[name].filled}

    schemas: dict[Path, pl.Schema] = {}
    for bundle in bundles:
        columns = {
            name: typed[name](text) if name in typed else text
            for name, text in _columns(bundle).items()
            if name not in unused or len(unused) == len(seen)
        }
        if split and set(split) <= set(columns):
            day, clock = (columns[name].cast(pl.String) for name in split)
            columns[_JOINED_TIME] = dates.parse_dates(day + " " + clock)
        frame = pl.DataFrame([column.alias(name) for name, column in columns.items()])
        start = 0
        for sheet in bundle:
            frame.slice(start, sheet.height).write_parquet(sheet.path, compression="lz4")
            schemas[sheet.path] = frame.schema
            start += sheet.height
    orders = {name: column.order for name, column in seen.items() if column.order}
    if split and split[0] in orders:
        orders[_JOINED_TIME] = orders[split[0]]
    parts = [Part(s.path, schemas[s.path], name) for name, own in sheets.items() for s in own]
    units = {name: seen[name].numerals.unit for name in typed if seen[name].numerals.units}
    known = {name: unit for name, unit in units.items() if unit is not None}
    return Reading(parts, from_text=True, date_orders=orders, units=known)


def _evidence(name: str, options: ReadOptions) -> Evidence:
    # Windows' performance monitor puts the month first in every locale.
    order = options.time_format or (dates.MONTH_FIRST if name.startswith("(PDH-") else None)
    unit = options.earlier.units.get(name) if options.earlier else None
    return Evidence(is_id_name(name, options.id), order, unit)


def _bundles(sheets: Iterable[Sheet]) -> Iterator[list[Sheet]]:
    """Runs of small sheets with the same columns, which cost less together than one by one."""
    for names, alike in itertools.groupby(sheets, lambda sheet: sheet.names):
        bundle: list[Sheet] = []
        cells = 0
        for sheet in alike:
            cells += sheet.height * len(names)
            if bundle and cells > _BUNDLE_CELLS:
                yield bundle
                bundle = []
                cells = sheet.height * len(names)
            bundle.append(sheet)
        yield bundle


def _columns(bundle: list[Sheet]) -> dict[str, pl.Series]:
    """The columns by name. They bear none themselves, as Polars takes some names for patterns."""
    frame = pl.concat([sheet.load() for sheet in bundle], rechunk=True)
    return {column.name: column.alias("") for column in frame}
