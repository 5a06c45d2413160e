"""CSV files, converted to Parquet so that the rest of a run has one kind of input."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from rpe_fast.sources.parquet import READ_ERRORS, unreadable


def convert(
    tables: dict[Path, Path], temporary: Callable[[], Path], **hints: str | None
) -> dict[Path, Path]:
    """A Parquet file for each of `tables`, which leads from a file's name to its content."""
    converted = {}
    for name, path in tables.items():
        converted[name] = temporary()
        try:
            frame = pl.scan_csv(path, separator=hints["separator"] or ",", infer_schema_length=None)
            frame.sink_parquet(converted[name], compression="lz4")
        except READ_ERRORS as error:
            raise unreadable(name, error) from None
    return converted
