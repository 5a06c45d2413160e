"""What a column's name says about its role, and the columns that a user's names stand for."""

import difflib
import re
from collections.abc import Iterable

import polars as pl

from rpe_fast.columns.roles import Names, listed
from rpe_fast.columns.values import is_scorable, is_text
from rpe_fast.errors import InputError
from rpe_fast.support.terminal import plain

USUAL = {
    "id": ("series", "unique_id", "id"),
    "time": ("timestamp", "ds", "time"),
    "value": ("value", "y"),
}
# The patterns below are for names as `words` spells them.
TIME_LIKE = re.compile(r"t|ts|date|datetime|epoch|_time|@timestamp|(time|timestamp|epoch)_[mun]?s")
EPOCH_LIKE = re.compile(r"clock|unix|unixtime|(.*_)?(time|timestamp|ts|epoch)(_.*)?|.*_at")
"""Numbers under such a name are times, if they have the size of an epoch."""
SAMPLE_TIME = re.compile(r"_time|time_unix(_nano)?|last_changed")
"""The time of the sample itself, in tables that have other times beside it."""
KEY = re.compile(r"(.*_)?id|(item|host|node|device|sensor|object|user|tag)id")
LABELS = re.compile(r"(.*_)?(tags|labels|attributes|attrs|dimensions|dims|metric|resource)")
METRIC_NAME = re.compile(r"name|__name__|metric|(metric|service)_name|_?measurement|_?field")
SOURCE = re.compile(
    r"(.*_)?(host(name)?|instance|node|pod|container|server|machine|device|sensor|service"
    r"|interface|entity|series|name)"
)
REMARK = re.compile(r".*(label|note|comment|remark|status|anomal|event|incident).*", re.S)
CALENDAR = re.compile(
    r"(.*_)?(second|minute|hour|day|weekday|dow|week|month|quarter|year|shift|slot|period)(_.*)?"
)
ANNOTATION = re.compile(r"label|(is_)?anomaly|ns|flags|table")
"""Numbers that describe a row, and are no metric."""
# What pandas and R call an index with no name. One of integers is only row numbers.
UNNAMED = re.compile(r"__index_level_\d+__|Unnamed: \d+|")


def folded(name: str) -> str:
    """A name without what people vary: its case and the space around it."""
    return name.strip().casefold()


def words(name: str) -> str:
    """A name in lower case with `_` between its words: `TimeUnix` gives `time_unix`."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z][a-zD])|[ .-]+", "_", name.strip()))


def is_like(name: str, *patterns: re.Pattern[str]) -> bool:
    """Whether any of this module's patterns fits a name."""
    spellings = {folded(name), words(name)}
    return any(pattern.fullmatch(spelling) for pattern in patterns for spelling in spellings)


def is_usual_name(name: str) -> bool:
    """Whether a column of this name is taken for the id, time or value."""
    key = folded(name)
    return any(key in names for names in USUAL.values()) or bool(TIME_LIKE.fullmatch(key))


def is_id_name(name: str, given: Names) -> bool:
    """Whether a column of this name is an id, as far as names tell."""
    wanted = given if isinstance(given, list | tuple) else [given]
    return folded(name) in (USUAL["id"] if given is None else [folded(str(n)) for n in wanted])


def wildcard(pattern: str) -> re.Pattern[str]:
    """A pattern in which only `*` and `?` are special."""
    first, *rest = (re.escape(piece).replace(r"\?", ".") for piece in pattern.split("*"))
    # Atomic groups keep many stars from taking exponential time.
    middle = "".join(f"(?>.*?{piece})" for piece in rest[:-1])
    return re.compile(first + middle + (f".*{rest[-1]}" if rest else ""), re.S)


def as_list(names: Names) -> list[str]:
    """One name, several or none, as a list."""
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def look_up(role: str, names: Names, schema: pl.Schema, taken: Iterable[str] = ()) -> list[str]:
    """The columns that the user's names stand for. Patterns pass over the `taken` columns."""
    found: list[str] = []
    matched: dict[str, None] = {}
    for name in as_list(names):
        if not isinstance(name, str):
            raise InputError(f"{role} (--{role}) takes column names, not {name!r}")
        if name == "" and not _is_nameless(role, schema):
            continue
        alike = _spelled_alike(name, schema)
        if not alike and role == "value" and re.search("[*?]", name):
            matched |= dict.fromkeys(_matching(name, schema, set(taken)))
        elif len(alike) == 1:
            found += alike
        else:
            close = alike or difflib.get_close_matches(name, list(schema), n=1)
            hint = f"did you mean {listed(close[:1])}? " if close else ""
            raise InputError(
                f"no column {listed([name])} for --{role}: {hint}The input has {listed(schema)}"
            )
    return found + [name for name in matched if name not in found]


def _is_nameless(role: str, schema: pl.Schema) -> bool:
    """Whether the empty name stands for a column, and not for none."""
    if "" not in schema:
        return False
    dtype = schema[""]
    return {"id": is_text(dtype), "time": dtype.is_temporal(), "value": is_scorable(dtype)}[role]


def _spelled_alike(name: str, schema: pl.Schema) -> list[str]:
    """The column of this name, or those that differ in case or that a message spells so."""
    if name in schema:
        return [name]
    return [
        column
        for column in schema
        if folded(column) == folded(name) or name in (plain(column), repr(column)[1:-1])
    ]


def _matching(pattern: str, schema: pl.Schema, taken: set[str]) -> list[str]:
    for spelled in (wildcard(pattern), re.compile(wildcard(pattern).pattern, re.S | re.I)):
        names = [name for name in schema if name not in taken and spelled.fullmatch(name)]
        if names := [name for name in names if is_scorable(schema[name])]:
            return names
    raise InputError(
        f"no column of numbers matches {listed([pattern])} for --value. "
        f"The input has {listed(schema)}"
    )
