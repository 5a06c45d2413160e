"""Scanning a Parquet file with Polars, by way of PyArrow where Polars cannot read it."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from rpe_fast.columns import check_width, named
from rpe_fast.errors import InputError
from rpe_fast.foreign import type_for_polars

READ_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)
_ARROW_ERRORS = (pa.ArrowException, OSError, ValueError)
_BATCH_BYTES = 32 << 20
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


def readable(
    name: Path, path: Path, temporary: Callable[[], Path], rewrite: bool, probe: bool
) -> tuple[Path, pl.Schema]:
    """A file with the rows of `path` that Polars reads rightly, and its schema.

    That is `path` itself unless it must be rewritten. `probe` tries a small file's pages too.
    Messages call the file `name`.
    """
    _check_end(name, path)
    footer = _footer(name, path)
    rows = 0 if footer is None else _grouped_rows(footer)
    if rows and not footer.num_rows:  # Some writers leave the total unset.
        rewrite = True
    probe = probe and footer is not None and rows * footer.num_columns <= _PROBE_CELLS
    if probe:
        _check_pages(name, path)
    stored = [] if footer is None else [column.physical_type for column in footer.schema]
    if not rewrite and not _has_split_bytes(footer, stored):
        try:
            frame = scan([path])
            schema = frame.collect_schema()
            check_width(len(schema))
            if probe:
                frame.collect()
            if not ("INT96" in stored and _overflows(frame)):
                return path, schema
        except READ_ERRORS:
            pass
    copy = temporary()
    _rewrite(name, path, copy)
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


def _check_end(name: Path, path: Path) -> None:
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


def _footer(name: Path, path: Path) -> Any:
    """The file's metadata; None where PyArrow lacks one of its types, which Polars may have."""
    try:
        with path.open("rb") as stream:
            footer = pq.read_metadata(stream)
    except pa.ArrowNotImplementedError:
        return None
    except _ARROW_ERRORS as error:
        raise unreadable(name, error) from None
    # Polars would lose rows without a word.
    if footer.num_rows not in (0, rows := _grouped_rows(footer)):
        raise unreadable(name, ValueError(f"it claims both {footer.num_rows:,} and {rows:,} rows"))
    return footer


def _grouped_rows(footer: Any) -> int:
    return sum(footer.row_group(group).num_rows for group in range(footer.num_row_groups))


def _check_pages(name: Path, path: Path) -> None:
    """Decode a file with PyArrow, which raises on some damage that makes Polars abort."""
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream, pre_buffer=False, page_checksum_verification=True)
            rows = sum(batch.num_rows for batch in file.iter_batches(use_threads=False))
        if rows != (claimed := _grouped_rows(file.metadata)):
            raise ValueError(f"it claims {claimed:,} rows but holds {rows:,}")
    except pa.ArrowNotImplementedError:
        return
    except _ARROW_ERRORS as error:
        raise unreadable(name, error) from None


def _has_split_bytes(footer: Any, stored: list[str]) -> bool:
    """Whether a fixed-length column has the one encoding that Polars lacks for those."""
    return any(
        "BYTE_STREAM_SPLIT" in footer.row_group(group).column(column).encodings
        for column, kind in enumerate(stored)
        if kind == "FIXED_LEN_BYTE_ARRAY"
        for group in range(footer.num_row_groups)
    )


def _overflows(frame: pl.LazyFrame) -> bool:
    """Polars reads INT96 times as nanoseconds, and clamps those outside 1677 to 2262."""
    names = [name for name, dtype in frame.collect_schema().items() if dtype == pl.Datetime("ns")]
    inside = (named(name).to_physical().is_between(2 - 2**63, 2**63 - 2).all() for name in names)
    return bool(names) and not all(frame.select(inside).collect(engine="streaming").row(0))


def _rewrite(name: Path, path: Path, copy: Path) -> None:
    """Copy a file through PyArrow, in small row groups and common encodings."""
    settings = {"buffer_size": 1 << 20, "pre_buffer": False, "page_checksum_verification": True}
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream, coerce_int96_timestamp_unit="us", **settings)
            names, footer = file.schema_arrow.names, file.metadata
            check_width(len(names))
            if len(set(names)) < len(names):
                twice = next(label for label in names if names.count(label) > 1)
                raise InputError(f"{name} has more than one column named {twice!r}: rename one")
            legacy = [column.path for column in file.schema if column.physical_type == "INT96"]
            size = sum(footer.row_group(i).total_byte_size for i in range(footer.num_row_groups))
            row_bytes = max(size // max(_grouped_rows(footer), 1), 0) + 16 * len(names) + 1
            schema = pa.schema(f.with_type(type_for_polars(f.type)) for f in file.schema_arrow)
            with pq.ParquetWriter(copy, schema, compression="lz4") as writer:
                for batch in file.iter_batches(max(_BATCH_BYTES // row_bytes, 1)):
                    for label in set(legacy) & set(names):
                        _check_years(name, pl.Series(label, batch[label]))
                    writer.write_batch(batch.cast(schema))
    except InputError:
        raise
    except _ARROW_ERRORS as error:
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
