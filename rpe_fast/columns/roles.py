"""The role of each column, and how to refer to columns."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import polars as pl

from rpe_fast.errors import InputError
from rpe_fast.support.terminal import first_few, plain

MAX_COLUMNS = 10_000
MAX_DEPTH = 64
TICK_DIGITS = 6
RESULTS = ("residual", "expected", "score", "is_anomaly", "status")

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Columns:
    """The role of each column, and what is inferred once about how to read them."""

    ids: tuple[str, ...]
    time: str | None
    values: tuple[str, ...]
    prefix: str = ""
    time_format: str | None = None
    tick_digits: int = TICK_DIGITS
    units: Mapping[str, str] = field(default_factory=dict, hash=False)
    """The unit that each column of text such as `604 ms` was read in."""
    ids_are_labels: bool = False
    """Whether the ids are all the labels of a format that has them, so that more may come."""
    # The fields below describe one input, and are not saved.
    ids_are_final: bool = field(default=False, compare=False)
    """Whether the user said, with an empty name, that no other column is an id."""
    left_out: tuple[str, ...] = field(default=(), compare=False)
    """The columns that look like metrics and are not scored."""
    counters: tuple[str, ...] = field(default=(), compare=False)
    """The metrics that the input's format declares as counters."""

    def output(self, value: str, result: str) -> str:
        """The name of the output column that holds `result` for a value column."""
        return f"{self.prefix}{value}_{result}" if len(self.values) > 1 else self.prefix + result

    @property
    def used(self) -> list[str]:
        """The input columns that scoring reads."""
        return [*self.ids, *([] if self.time is None else [self.time]), *self.values]

    def needed(self, frame: pl.LazyFrame) -> pl.LazyFrame:
        """Only what scoring reads, with text ids as categories: far cheaper within a scan."""
        schema = frame.collect_schema()
        as_codes = {name for name in self.ids if schema[name] == pl.String}
        return frame.select(
            named(name).cast(fresh_categorical()) if name in as_codes else named(name)
            for name in self.used
        )

    def as_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        saved = {own.name: getattr(self, own.name) for own in fields(self) if own.compare}
        for name in ("units", "ids_are_labels"):
            if not saved[name]:
                del saved[name]
        return saved | {"ids": list(self.ids), "values": list(self.values)}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Columns":
        """The reverse of `as_dict`."""
        known = {own.name: saved[own.name] for own in fields(cls) if own.name in saved}
        known.update(ids=tuple(saved["ids"]), values=tuple(saved["values"]))
        return cls(**known)


def named(name: str) -> pl.Expr:
    """The column of exactly this name, even one that Polars would take for a pattern."""
    return pl.col(f"^{pl.escape_regex(name)}$" if is_pattern(name) else name)


def is_pattern(name: str) -> bool:
    """Whether Polars takes this name for a pattern, and so cannot compute with its column."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def computable(column: pl.Series) -> pl.Series:
    """A column whose name Polars does not take for a pattern, and that reads the same."""
    return column.alias(column.name + " ") if is_pattern(column.name) else column


def frame_of(columns: Iterable[pl.Series]) -> pl.DataFrame:
    """Columns side by side. Given a list, Polars would rename one whose name is empty."""
    return pl.DataFrame({column.name: column for column in columns})


def fresh_categorical() -> pl.Categorical:
    """A categorical type whose codes start at 0, whatever else the process has read."""
    return pl.Categorical(pl.Categories.random())


def listed(names: Iterable[str], most: int = 12) -> str:
    """Column names for a message, quoted so that a shell takes them as they are."""
    return first_few([_quoted(plain(name[:300])) for name in names], most)


def shell_word(text: str) -> str:
    """A name or a pattern as an argument of a command, in quotes if it needs them."""
    return text if re.fullmatch(r"[\w@%+=:,./-]+", text) else _quoted(text)


def _quoted(name: str) -> str:
    return "'" + name.replace("'", "'\\''") + "'"


def check_depth(schema: pl.Schema) -> None:
    """Refuse columns that are nested so deep that Polars or Python would run out of stack."""
    for name, dtype in schema.items():
        level: list[Any] = [dtype]
        for _ in range(MAX_DEPTH + 1):
            if not (level := [inner for outer in level for inner in _inner_types(outer)]):
                break
        else:
            raise too_deep(f"column {listed([name])}")


def _inner_types(dtype: Any) -> list[Any]:
    if isinstance(dtype, pl.Struct):
        return [own.dtype for own in dtype.fields]
    return [getattr(dtype, part) for part in ("inner", "key", "value") if hasattr(dtype, part)]


def too_deep(place: object) -> InputError:
    """The refusal of data that is nested deeper than the stated limit."""
    return InputError(f"{place} is nested more than {MAX_DEPTH} levels deep: flatten or drop it")


def check_width(count: int) -> None:
    """Refuse an input with more columns than the stated limit."""
    if count > MAX_COLUMNS:
        raise InputError(
            f"the input has {count:,} columns, over the limit of {MAX_COLUMNS:,}: "
            "reshape it to one row for each series and time"
        )
