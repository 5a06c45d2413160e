"""What a reader is given, and what it returns: Parquet files that hold the rows of its input."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import polars as pl

from rpe_fast.columns import Columns, Names


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user says about the input. None leaves a matter to the files."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_format: str | None = None
    id: Names = None
    """Columns that keep their spelling, though it looks like a number."""
    sheet: str | None = None
    earlier: Columns | None = None
    """How an earlier run, which this one carries on, read its input."""


class ReadContext(NamedTuple):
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
    units: dict[str, str] = field(default_factory=dict)
    """The unit that each column of text such as `604 ms` was read in."""
    labels: list[str] | None = None
    """The id columns, where the format says which they are. A row may lack any of them."""
    time: str | None = None
    values: list[str] | None = None
    """The time and the value columns, where the format says which they are."""
    counters: list[str] = field(default_factory=list)
    """The metrics that the format declares as counters."""

    def extend(self, other: "Reading") -> None:
        """Take in what another reader found."""
        self.parts += other.parts
        self.from_text |= other.from_text
        self.date_orders |= other.date_orders
        self.units |= other.units
        self.time = self.time or other.time
        self.counters += other.counters
        if other.labels is not None:
            self.labels = list(dict.fromkeys((self.labels or []) + other.labels))
        if other.values is not None:
            self.values = list(dict.fromkeys((self.values or []) + other.values))


Files = dict[Path, Path]
"""From the name of each input, for messages, to a seekable file with its content."""
