"""Excel workbooks. A sheet's cells go to the CSV reader, which finds the table among them."""

import logging
import zipfile
from dataclasses import replace
from pathlib import Path

import fastexcel
import polars as pl

from rpe_fast.columns import listed
from rpe_fast.errors import InputError
from rpe_fast.io.readers.csv import convert
from rpe_fast.io.readers.interface import Files, ReadContext, Reading
from rpe_fast.io.readers.parquet import unreadable
from rpe_fast.io.readers.text import reading_errors
from rpe_fast.support.terminal import plain

MAX_BYTES = 256 << 20
"""The most that a workbook may hold once it is unpacked."""
MAX_CELLS = 10_000_000
"""The most cells from A1 to a sheet's last row and column, all of which are held in memory."""
_CHUNK_BYTES = 4 << 20
_log = logging.getLogger("rpe_fast")


def read(files: Files, context: ReadContext) -> Reading:
    """The rows of one sheet of each workbook."""
    copies = {name: context.temporary() for name in files}
    for name, path in files.items():
        _check_size(name, path)
        try:
            cells = _cells(name, fastexcel.read_excel(path.read_bytes()), context.options.sheet)
        except BaseException as error:
            # A panic in the library arrives as a class that cannot be imported.
            is_panic = type(error).__name__ == "PanicException"
            if is_panic or isinstance(error, fastexcel.FastExcelError):
                raise unreadable(name, error) from None
            raise
        cells.write_csv(copies[name], include_header=False)
    options = replace(context.options, separator=",", encoding="utf-8")
    return convert.read(copies, context._replace(options=options))


def _check_size(name: Path, path: Path) -> None:
    advice = "save the sheet as CSV, which has no such limit"
    with reading_errors(name), zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if m.filename.endswith(".xml")]
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise InputError(f"{name} unpacks to over the limit of {MAX_BYTES >> 20} MiB: {advice}")
        for member in members:
            rows, columns = _extent(archive, member)
            if rows * columns > MAX_CELLS:
                raise InputError(
                    f"{name} has a sheet of {rows:,} rows and {columns:,} columns, over the limit "
                    f"of {MAX_CELLS:,} cells: clear any stray cells, or {advice}"
                )


def _extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[int, int]:
    """The last row and column that a filled cell refers to."""
    rows = columns = 0
    text = ""
    with archive.open(member) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            text = text[-200:] + chunk.decode("latin-1")
            tags = pl.Series([text]).str.extract_all(r"""\sr=["'][A-Za-z]+[0-9]+["'][^>]*[^/]?>""")
            tags = tags.explode(empty_as_null=False).drop_nulls()
            places = tags.filter(~tags.str.ends_with("/>")).str.slice(4)
            numbers = places.str.extract("[0-9]+", 0).cast(pl.Float64)
            rows = max(rows, int(min(numbers.to_numpy().max(initial=0), 2**40)))
            for letters in places.str.extract("[A-Za-z]+", 0).str.to_uppercase().unique():
                powers = enumerate(reversed(letters[:9]))
                columns = max(columns, sum((ord(sign) - 64) * 26**at for at, sign in powers))
    return rows, columns


def _cells(name: Path, workbook: fastexcel.ExcelReader, sheet: str | None) -> pl.DataFrame:
    """The cells of the chosen sheet as text."""
    sheet = _chosen(name, workbook, sheet)
    texts, numbers = (
        workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind).to_polars()
        for kind in ("string", "float")
    )
    if texts.is_empty():
        raise InputError(
            f"the sheet {listed([sheet])} of {name} is empty: name another with --sheet"
        )
    columns = []
    for text, number in zip(texts, numbers, strict=True):
        # The library rounds numbers to nine decimals as it spells them.
        is_rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        text = number.cast(pl.String).zip_with(is_rounded, text).alias(text.name)
        columns.append(text.str.strip_prefix("1899-12-31 "))  # Excel's day for a time of day.
    return pl.DataFrame(columns)


def _chosen(name: Path, workbook: fastexcel.ExcelReader, sheet: str | None) -> str:
    """The sheet that was named, or else the visible one with the most rows."""
    names = workbook.sheet_names
    if sheet is not None or not names:
        if sheet not in names:
            raise InputError(f"{name} has no sheet {sheet!r} for --sheet. It has {listed(names)}")
        return sheet
    if len(names) == 1:
        return names[0]
    sizes = {}
    for own in names:
        loaded = workbook.load_sheet(own, header_row=None, n_rows=0)
        if loaded.total_height:
            sizes[own] = (loaded.visible == "visible", loaded.total_height)
    best = max(sizes, key=sizes.__getitem__, default=names[0])
    if others := [own for own in sizes if own != best]:
        _log.warning(
            plain(
                f"{name}: read the sheet {listed([best])} and left out {listed(others)}: "
                "choose with --sheet"
            )
        )
    return best
