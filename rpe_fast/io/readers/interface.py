"""What a reader is given, and what it returns: Parquet files that hold the rows of its input."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import polars as pl

from rpe_fast.columns import Names


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user says about the input. None leaves a matter to the files."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_format: str | None = None
    id: Names = None
    """Columns that keep their spelling, though it looks like a number."""


class Context(NamedTuple):
    """What a reader needs beside its files."""

    options: ReadOptions
    temporary: Callable[[], Path]
    """Gives an unused path, which is removed when the source closes."""
    needs_pyarrow: Callable[[Path], bool] | None
    """Whether a Parquet file must be rewritten in small row groups, to fit in memory."""


class Part(NamedTuple):
    """A Parquet file that Polars can scan, in place of the input file `origin` or some of it."""

    path: Path
    schema: pl.Schema
    origin: Path


@dataclass
class Reading:
    """The parts of a reader's files, in the order of their rows, and what it learned from them."""

    parts: list[Part]
    from_text: bool = False
    """Whether the columns' types were inferred from text."""
    date_orders: dict[str, str] = field(default_factory=dict)
    """The order of day, month and year in which each column was read, if it needed one."""


Files = dict[Path, Path]
"""From the name of each input, for messages, to a seekable file with its content."""
