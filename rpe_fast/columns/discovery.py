"""Which columns hold the series' ids, the times and the values."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import polars as pl

from rpe_fast.columns import dates, times
from rpe_fast.columns.roles import (
    RESULTS,
    TICK_DIGITS,
    Columns,
    Names,
    check_width,
    is_pattern,
    listed,
    named,
)
from rpe_fast.columns.values import is_scorable, is_text, parse_numbers
from rpe_fast.errors import InputError

# What pandas and R call an index with no name. One of integers is only row numbers.
_UNNAMED = re.compile(r"__index_level_\d+__|Unnamed: \d+|")
_SAMPLE_ROWS = 10_000
_SAMPLE_CELLS = 2_000_000
_USUAL = {
    "id": ("series", "unique_id", "id"),
    "time": ("timestamp", "ds", "time"),
    "value": ("value", "y"),
}
_REMARK = re.compile(r"label|note|comment|remark|status|anomal|event|incident", re.I)
_TIME_LIKE = re.compile(r"t|ts|date|datetime|epoch|_time|@timestamp|(time|timestamp|epoch)_[mun]?s")


def find_columns(
    frame: pl.LazyFrame,
    id: Names = None,
    time: str | None = None,
    value: Names = None,
    prefix: str | None = "",
    time_format: str | None = None,
    *,
    tick_digits: int | None = None,
    results: Sequence[str] = RESULTS,
) -> Columns:
    """Check the named columns and find the others. An empty name says that there is none.

    An earlier run's `time_format` and `tick_digits` make this one read times as it did.
    `results` are the output columns to come, which must not clash with the input's.
    """
    schema = frame.collect_schema()
    check_width(len(schema))
    times.check_format(time_format)
    if not isinstance(prefix, str | None):
        raise InputError(f"prefix (--prefix) must be text, not {prefix!r}")
    roles = {
        role: _given(role, names, schema)
        for role, names in (("id", id), ("time", time), ("value", value))
    }
    if len(roles["time"] or ()) > 1:
        raise InputError("time (--time) takes one column")
    taken = [name for names in roles.values() for name in names or ()]
    if twice := [name for name, count in Counter(taken).items() if count > 1]:
        raise InputError(f"{listed(twice)} is named twice among --id, --time and --value")

    def free() -> list[str]:
        used = {name for names in roles.values() for name in names or ()}
        used |= {name for name in schema if _UNNAMED.fullmatch(name) and schema[name].is_integer()}
        return [name for name in schema if name not in used]

    for role in roles:
        if roles[role] is None:
            roles[role] = _by_name(role, free())
    considered = schema if None in roles.values() else taken
    if odd := [name for name in considered if is_pattern(name)]:
        raise InputError(f"Polars takes the column name {odd[0]!r} for a pattern: rename it")
    rows = min(_SAMPLE_ROWS, _SAMPLE_CELLS // max(len(schema), 1))
    texts = [name for name in free() if is_text(schema[name])] if None in roles.values() else []
    sample = frame.select(map(named, texts)).head(rows).collect()
    if roles["time"] is None:
        roles["time"] = _only("time", _time_candidates(free(), schema, sample, time_format))
    if not roles["value"]:
        roles["value"] = _only("value", _value_candidates(free(), schema, sample))
    if not roles["value"]:
        raise InputError(
            f"found no column of numbers to score among {listed(schema) or 'no columns'}: "
            "name one with --value"
        )

    time, digits, stamps = None, TICK_DIGITS, None
    if roles["time"]:
        (time,) = roles["time"]
        _check_time(time, schema)
        stamps = frame.select(named(time)).head(_SAMPLE_ROWS).collect().to_series()
        present = stamps
        if stamps.count() == 0:
            present = frame.select(named(time)).drop_nulls().head(rows).collect().to_series()
        time_format = times.infer_format(frame, present, time_format)
        digits = times.infer_digits(present, time_format) if tick_digits is None else tick_digits
    found = Columns((), time, tuple(roles["value"]), prefix or "", time_format, digits)
    if roles["id"] is None:
        ticks = None if stamps is None else times.ticks(stamps.head(rows), found)
        labels = pl.DataFrame([sample[name] for name in free() if name in sample])
        roles["id"] = _only("id", _id_candidates(frame, labels, ticks))
    found = replace(found, ids=tuple(roles["id"] or ()))
    _check(found, schema, results)
    return found


def _given(role: str, names: Names, schema: pl.Schema) -> list[str] | None:
    if names is None:
        return None
    wanted = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    found = []
    for name in wanted:
        if not isinstance(name, str):
            raise InputError(f"{role} (--{role}) takes column names, not {name!r}")
        if name == "":
            continue
        alike = [name] if name in schema else [n for n in schema if _key(n) == _key(name)]
        if len(alike) != 1:
            close = alike or difflib.get_close_matches(name, list(schema), n=1)
            hint = f"did you mean {close[0]!r}? " if close else ""
            raise InputError(
                f"no column {name!r} for --{role}: {hint}The input has {listed(schema)}"
            )
        found += alike
    return found


def _key(name: str) -> str:
    return name.strip().casefold()


def is_usual_name(name: str) -> bool:
    """Whether a column of this name is taken for the id, time or value."""
    key = _key(name)
    return any(key in names for names in _USUAL.values()) or bool(_TIME_LIKE.fullmatch(key))


def is_id_name(name: str, given: Names) -> bool:
    """Whether a column of this name is an id, as far as names tell."""
    wanted = given if isinstance(given, list | tuple) else [given]
    return _key(name) in (_USUAL["id"] if given is None else [_key(str(n)) for n in wanted])


def _by_name(role: str, names: list[str]) -> list[str] | None:
    """The column with a usual name. The first of those names wins over the others."""
    best = _USUAL[role][0]
    if best in names:
        return [best]
    found = [name for name in names if _key(name) == best]
    return _only(role, found or [name for name in names if _key(name) in _USUAL[role]]) or None


def _only(role: str, candidates: list[str]) -> list[str]:
    if len(candidates) > 1:
        how = {
            "id": "name each one that tells series apart with --id, or pass --id '' for one series",
            "time": "name one with --time",
            "value": "name each one to score with --value",
        }
        raise InputError(f"the {role} column could be any of {listed(candidates)}: {how[role]}")
    return candidates


def _time_candidates(
    names: list[str], schema: pl.Schema, sample: pl.DataFrame, time_format: str | None
) -> list[str]:
    def holds_dates(text: pl.Series) -> bool:
        text = text.drop_nulls().head(50).cast(pl.String)
        if not text.str.contains(r"\d\d").any() or parse_numbers(text)[1].is_empty():
            return False
        readings = [time_format] if time_format else dates.ORDERS
        return any(2 * dates.parse_dates(text, way).count() > len(text) for way in readings)

    return (
        # A partition column such as date=2024-01-31 gives way to the full time beside it.
        [name for name in names if schema[name] == pl.Datetime]
        or [
            name
            for name in names
            if schema[name] == pl.Date or (name in sample and holds_dates(sample[name]))
        ]
        or [name for name in names if _TIME_LIKE.fullmatch(_key(name)) and is_time(schema[name])]
    )


def is_time(dtype: pl.DataType) -> bool:
    """Whether a column of this type can order rows."""
    return dtype.is_temporal() or dtype.is_numeric() or is_text(dtype) or dtype == pl.Null


def _value_candidates(names: list[str], schema: pl.Schema, sample: pl.DataFrame) -> list[str]:
    def mostly_numbers(text: pl.Series) -> bool:
        parsed, bad = parse_numbers(text)
        return parsed.count() > len(bad)

    return (
        [name for name in names if schema[name].is_numeric()]
        or [name for name in names if name in sample and mostly_numbers(sample[name])]
        or [name for name in names if schema[name] in (pl.Boolean, pl.Duration)]
        or [name for name in names if name in sample and sample[name].count() == 0]
    )


def _id_candidates(frame: pl.LazyFrame, sample: pl.DataFrame, ticks: pl.Series | None) -> list[str]:
    """The text columns that may name series, rather than remark on the rows of a single one."""
    if sample.height < 10:
        return sample.columns
    shared = steady = False
    if ticks is not None:
        steps = ticks.drop_nulls().sort().diff().drop_nulls()
        shared = steps.is_empty() or (steps == 0).sum() > 0.05 * len(steps)
        steady = not shared and (steps == steps.median()).sum() > 0.8 * len(steps)

    def is_remark(text: pl.Series) -> bool:
        """With no two rows at a time, labels that take turns along one steady clock are remarks."""
        takes_turns = text.rle_id()[-1] + 1 > text.n_unique()
        return not text.count() or (steady and (takes_turns or bool(_REMARK.search(text.name))))

    def recurs(text: pl.Series) -> bool:
        if text.n_unique() <= 0.9 * len(text):
            return True
        # A large fleet shows each id only once in the sample.
        share = named(text.name).cast(pl.String).approx_n_unique() / pl.len()
        return bool(frame.select(share).collect(engine="streaming").item() <= 0.9)

    def varies(text: pl.Series) -> bool:
        if text.n_unique() > 1:
            return True
        other = named(text.name).cast(pl.String).ne_missing(pl.lit(text[0], pl.String))
        return bool(frame.select(other.any()).collect(engine="streaming").item())

    labels = [text for text in sample if not is_remark(text)]
    labels = [text for text in labels if recurs(text)] or [text for text in labels if shared]
    if len(labels) > 1:  # A column that is the same in every row tells no series apart.
        labels = [text for text in labels if varies(text)] or labels
    return [text.name for text in labels]


def _check_time(name: str, schema: pl.Schema) -> None:
    if not is_time(schema[name]):
        raise InputError(
            f"column {name!r} holds {schema[name]}, not times: name another with --time, "
            "or pass --time '' to take the rows in order"
        )
    days = [other for other, dtype in schema.items() if dtype == pl.Date]
    if schema[name] == pl.Time and days:
        raise InputError(
            f"column {name!r} holds only the time of day: combine it with {days[0]!r} into one "
            "column and name that with --time"
        )


def _check(columns: Columns, schema: pl.Schema, results: Sequence[str]) -> None:
    for name in columns.values:
        if not is_scorable(schema[name]):
            raise InputError(
                f"column {name!r} holds {schema[name]}, not numbers: name another with --value"
            )
    for name in columns.ids:
        if schema[name] == pl.Object:
            raise InputError(f"id column {name!r} holds Python objects: convert it to text")
    outputs = [columns.output(value, result) for value in columns.values for result in results]
    if clashes := [name for name in outputs if name in schema]:
        raise InputError(
            f"the input already has {listed(clashes)}, which the output would add: "
            "choose other names with --prefix, such as --prefix rpe_"
        )
