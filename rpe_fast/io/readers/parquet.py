"""Scanning a Parquet file with Polars, by way of PyArrow where Polars cannot read it."""

import re
from collections.abc import Callable
from pathlib import Path

import polars as pl

from rpe_fast.columns import check_width, named
from rpe_fast.columns.roles import MAX_DEPTH, too_deep
from rpe_fast.errors import InputError
from rpe_fast.io.interop import type_for_polars
from rpe_fast.io.readers.footer import Footer, has_sound_pages, parse_footer
from rpe_fast.io.readers.interface import Files, Part, ReadContext, Reading

READ_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)
_BATCH_BYTES = 32 << 20
_PROBED_FILES = 8
_PROBE_CELLS = 1 << 18
_YEARS_1_TO_9999 = (-62_135_683_200 * 10**6, 253_402_387_200 * 10**6)


def scan(paths: list[Path], path_column: str | None = None) -> pl.LazyFrame:
    """Files of one schema, taken literally."""
    return pl.scan_parquet(
        [path.absolute() for path in paths],
        glob=False,
        hive_partitioning=False,
        include_file_paths=path_column,
    )


def read(files: Files, context: ReadContext) -> Reading:
    """Each file itself, or a copy where Polars would not read it rightly."""
    parts: list[Part] = []
    for name, path in files.items():
        rewrite = context.needs_pyarrow is not None and context.needs_pyarrow(path)
        found = _readable(name, path, context.temporary, rewrite, len(parts) < _PROBED_FILES)
        parts.append(Part(*found, name))
    return Reading(parts)


def _readable(
    name: Path, path: Path, temporary: Callable[[], Path], rewrite: bool, probe: bool
) -> tuple[Path, pl.Schema]:
    """A file with the rows of `path` that Polars reads rightly, and its schema.

    That is `path` itself unless it must be rewritten. `probe` tries reading a small file too.
    Messages call the file `name`.
    """
    footer = _footer(name, path)
    if footer.depth > MAX_DEPTH:
        raise too_deep(f"a column of {name}")
    if not rewrite:
        with path.open("rb", buffering=0) as stream:
            try:
                rewrite = not has_sound_pages(stream, footer)
            except EOFError as error:
                raise unreadable(name, error) from None
    # Some writers leave the total unset, and Polars would believe them.
    if not (rewrite or footer.has_split_bytes or footer.total != footer.rows):
        try:
            frame = scan([path])
            schema = frame.collect_schema()
            check_width(len(schema))
            if probe and footer.rows * len(schema) <= _PROBE_CELLS:
                frame.collect()
            if not (footer.has_int96 and _overflows(frame)):
                return path, schema
        except READ_ERRORS:
            pass
    copy = temporary()
    _rewrite(name, path, copy, footer.rows)
    try:
        return copy, scan([copy]).collect_schema()
    except READ_ERRORS as error:
        raise unreadable(name, error) from None


def unreadable(path: Path | str, error: BaseException) -> InputError:
    """The refusal of a file that a reader gave up on."""
    cause = without_secrets(str(error).strip().split("\n")[0] or type(error).__name__)[:200]
    return InputError(f"cannot read {path} ({cause}): if it is damaged, write or copy it again")


def without_secrets(text: str) -> str:
    """Text whose URLs have lost their passwords and signatures, fit for a log."""
    return re.sub(r"(\?|%3F)[^\s?]*=\S*", "", re.sub(r"://[^/\s]*@", "://", text))


def _footer(name: Path, path: Path) -> Footer:
    size = path.stat().st_size
    with path.open("rb") as stream:
        stream.seek(max(size - 8, 0))
        end = stream.read()
        length = int.from_bytes(end[:4], "little")
        if end[4:] == b"PARE":
            raise InputError(f"{name} is encrypted Parquet: decrypt it first")
        if end[4:] != b"PAR1" or length > size - 12:
            raise InputError(
                f"{name} is truncated, or still being written: it does not end as Parquet does. "
                "Write or copy it again"
            )
        stream.seek(size - 8 - length)
        try:
            return parse_footer(stream.read(length))
        except ValueError as error:
            raise unreadable(name, error) from None


def _overflows(frame: pl.LazyFrame) -> bool:
    """Polars reads INT96 times as nanoseconds, and clamps those outside 1677 to 2262."""
    names = [name for name, dtype in frame.collect_schema().items() if dtype == pl.Datetime("ns")]
    inside = (named(name).to_physical().is_between(2 - 2**63, 2**63 - 2).all() for name in names)
    return bool(names) and not all(frame.select(inside).collect(engine="streaming").row(0))


def _rewrite(name: Path, path: Path, copy: Path, rows: int) -> None:
    """Copy a file through PyArrow, in small row groups and common encodings."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    written = 0
    settings = {"buffer_size": 1 << 20, "pre_buffer": False, "page_checksum_verification": True}
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream, coerce_int96_timestamp_unit="us", **settings)
            names = file.schema_arrow.names
            footer = file.metadata
            check_width(len(names))
            if len(set(names)) < len(names):
                twice = next(label for label in names if names.count(label) > 1)
                raise InputError(f"{name} has more than one column named {twice!r}: rename one")
            legacy = [column.path for column in file.schema if column.physical_type == "INT96"]
            size = sum(footer.row_group(i).total_byte_size for i in range(footer.num_row_groups))
            row_bytes = max(size // max(rows, 1), 0) + 16 * len(names) + 1
            schema = pa.schema(f.with_type(type_for_polars(f.type)) for f in file.schema_arrow)
            with pq.ParquetWriter(copy, schema, compression="lz4") as writer:
                for batch in file.iter_batches(max(_BATCH_BYTES // row_bytes, 1)):
                    for label in set(legacy) & set(names):
                        _check_years(name, pl.Series(label, batch[label]))
                    writer.write_batch(batch.cast(schema))
                    written += batch.num_rows
            if written != rows:
                raise ValueError(f"it claims {rows:,} rows but holds {written:,}")
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        if getattr(error, "errno", None):
            raise
        raise unreadable(name, error) from None


def _check_years(path: Path, column: pl.Series) -> None:
    outside = ~column.dt.epoch("us").is_between(*_YEARS_1_TO_9999)
    if outside.any():
        raise InputError(
            f"{path}: column {column.name!r} has an INT96 time outside the years 1 to 9999, which "
            "cannot be read reliably: write it as TIMESTAMP_MICROS"
        )
