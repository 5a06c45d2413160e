"""What a scored file says about how it was made: JSON under the Parquet key "rpe_fast"."""

import json
import os
from pathlib import Path
from typing import Any

import polars as pl

from rpe_fast.columns import Columns
from rpe_fast.errors import InputError
from rpe_fast.options import Options
from rpe_fast.version import __version__

KEY = "rpe_fast"
STATE_KEY = "rpe_fast_state"
FORMAT = 1


def describe(preset: str, options: Options, columns: Columns) -> dict[str, str]:
    """The Parquet metadata of a file scored with these options and columns."""
    record = {
        "format": FORMAT,
        "version": __version__,
        "preset": preset,
        "options": options.as_dict(),
        "columns": columns.as_dict(),
    }
    return {KEY: json.dumps(record)}


def read_metadata(path: str | os.PathLike[str]) -> dict[str, Any] | None:
    """The record in a scored file or folder; None where there is none, or it is not Parquet."""
    file = Path(path)
    if file.is_dir():
        file = min(file.glob("*.parquet"), default=file)
    try:
        with file.open("rb") as stream:
            text = pl.read_parquet_metadata(stream).get(KEY)
    except (OSError, pl.exceptions.PolarsError):
        return None
    if text is None:
        return None
    try:
        record: dict[str, Any] = json.loads(text)
        is_newer = record["format"] > FORMAT
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"the metadata of {path} is damaged: score the input again") from error
    if is_newer:
        raise InputError(f"{path} was written by a newer rpe-fast: upgrade from {__version__}")
    return record


def is_state(path: Path) -> bool:
    """Whether a file is a saved state."""
    try:
        with path.open("rb") as stream:
            return stream.read(4) == b"PAR1" and STATE_KEY in pl.read_parquet_metadata(stream)
    except (OSError, pl.exceptions.PolarsError):
        return False
