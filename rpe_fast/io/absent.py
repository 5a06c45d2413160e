"""The series that a state knows and that sent no row, as a scored file's metadata lists them.

The list is a small Parquet table in base64, so that the ids keep their types. It has id0, id1 and
so on, `metric` (the value column's name), and `last_time` and `step` in ticks.
"""

import base64
import io
from pathlib import Path

import polars as pl

from rpe_fast.errors import InputError

KEY = "rpe_fast_absent"


def absent_metadata(absent: pl.DataFrame | None) -> dict[str, str]:
    """The Parquet metadata that lists these series."""
    if absent is None:
        return {}
    stream = io.BytesIO()
    absent.write_parquet(stream)
    return {KEY: base64.b64encode(stream.getvalue()).decode()}


def read_absent(path: Path) -> pl.DataFrame | None:
    """The series that a scored Parquet file lists, if any."""
    with path.open("rb") as stream:
        text = pl.read_parquet_metadata(stream).get(KEY)
    try:
        return None if text is None else pl.read_parquet(base64.b64decode(text))
    except (ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"the metadata of {path} is damaged: score the input again") from error
