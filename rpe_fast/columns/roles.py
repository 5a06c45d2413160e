"""The role of each column, and how to refer to columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import polars as pl

from rpe_fast.errors import InputError

MAX_COLUMNS = 10_000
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
        return asdict(self) | {"ids": list(self.ids), "values": list(self.values)}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Columns":
        """The reverse of `as_dict`."""
        known = {field.name: saved[field.name] for field in fields(cls) if field.name in saved}
        known.update(ids=tuple(saved["ids"]), values=tuple(saved["values"]))
        return cls(**known)


def named(name: str) -> pl.Expr:
    """The column of exactly this name, even one that Polars would take for a pattern."""
    return pl.col(f"^{pl.escape_regex(name)}$" if is_pattern(name) else name)


def is_pattern(name: str) -> bool:
    """Whether Polars takes this name for a pattern, and so cannot compute with its column."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def fresh_categorical() -> pl.Categorical:
    """A categorical type whose codes start at 0, whatever else the process has read."""
    return pl.Categorical(pl.Categories.random())


def listed(names: Iterable[str], most: int = 12) -> str:
    """Column names for a message."""
    quoted = [repr(name[:80]) for name in names]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def check_width(count: int) -> None:
    """Refuse an input with more columns than the stated limit."""
    if count > MAX_COLUMNS:
        raise InputError(
            f"the input has {count:,} columns, over the limit of {MAX_COLUMNS:,}: "
            "reshape it to one row for each series and time"
        )
