"""Which columns hold the series' ids, the times and the values."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from rpe_fast.columns import dates, ids, interleaving, names, times, yearless
from rpe_fast.columns.labels import holds_labels
from rpe_fast.columns.names import USUAL, folded, is_like
from rpe_fast.columns.roles import (
    RESULTS,
    Columns,
    Names,
    check_depth,
    check_width,
    computable,
    frame_of,
    listed,
    named,
)
from rpe_fast.columns.units import holds_quantities
from rpe_fast.columns.values import is_scorable, is_text, parse_numbers
from rpe_fast.errors import InputError
from rpe_fast.support.terminal import plain

_SAMPLE_ROWS = 10_000
_SAMPLE_CELLS = 2_000_000
_log = logging.getLogger("rpe_fast")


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
    was_scored: bool = False,
) -> Columns:
    """Check the named columns and find the others. An empty name says that there is none.

    An earlier run's `time_format` and `tick_digits` make this one read times as it did.
    `results` are the output columns to come, which must not clash with the input's. Where the
    frame `was_scored`, named ids are trusted, and found ones include all that tell series apart.
    """
    schema = frame.collect_schema()
    check_width(len(schema))
    check_depth(schema)
    times.check_format(time_format)
    if not isinstance(prefix, str | None):
        raise InputError(f"prefix (--prefix) must be text, not {prefix!r}")
    search = _Search(frame, id, time, value)
    search.find_time(time_format)
    search.find_values()
    is_final = "" in names.as_list(id) and "" not in search.roles["id"]
    found = Columns((), None, (), prefix or "", time_format, ids_are_final=is_final)
    if search.roles["time"]:
        found = _with_time(frame, found, search.roles["time"][0], tick_digits)
    if id is None:
        search.find_ids(found)
    found = replace(found, ids=tuple(search.roles["id"]), values=tuple(search.roles["value"]))
    _check_types(found, schema)
    if id is None or not was_scored:
        # In a wide table, a column of whole numbers may be an id and no metric.
        taken = found.used[: -len(found.values)] if search.is_guessed else found.used
        use = False if id is not None else was_scored or None
        found = ids.completed(frame, found, interleaving.candidates(schema, taken), use)
    if search.is_guessed and len(found.values) > 1 and (found.ids or found.time is None):
        raise InputError(
            f"the value column could be any of {listed(found.values)}: name each one to score "
            "with --value, or pass --value '*' for all"
        )
    _check_clashes(found, schema, results)
    return found if was_scored else replace(found, left_out=search.left_out(found))


class _Search:
    """The columns in each role so far, and the first rows of the free text and labels."""

    def __init__(self, frame: pl.LazyFrame, id: Names, time: str | None, value: Names) -> None:
        self.frame = frame
        self.schema = schema = frame.collect_schema()
        self.roles = {
            "id": names.look_up("id", id, schema),
            "time": names.look_up("time", time, schema),
            "value": [],
        }
        if len(self.roles["time"]) > 1:
            raise InputError("time (--time) takes one column")
        self.roles["value"] = names.look_up("value", value, schema, self._taken())
        if twice := [name for name, count in Counter(self._taken()).items() if count > 1]:
            raise InputError(f"{listed(twice)} is named twice among --id, --time and --value")
        # What only a pattern matched is still free to be the id or the time.
        exact = {folded(name) for name in names.as_list(value)}
        has_pattern = any(name not in schema and {*"*?"} & {*name} for name in names.as_list(value))
        self._matched = [n for n in self.roles["value"] if has_pattern and folded(n) not in exact]
        self._asked = self.roles["value"]
        self.roles["value"] = [name for name in self._asked if name not in self._matched]
        self._has_time = time is not None
        self.is_guessed = False
        """Whether the value columns were chosen by their type alone."""
        for role, given in (("id", id), ("time", time), ("value", value)):
            if given is None:
                self.roles[role] = _by_name(role, self._free())
        self._usual_id = self.roles["id"] if id is None else []
        self._rows = min(_SAMPLE_ROWS, _SAMPLE_CELLS // max(len(schema), 1))
        sampled = [n for n in self._free() if is_text(schema[n]) or holds_labels(schema[n])]
        sampled += [name for name in self._usual_id if folded(name) == "id"]
        self.sample = frame.select(map(named, sampled)).head(self._rows).collect()

    def _taken(self) -> list[str]:
        return [name for own in self.roles.values() for name in own]

    def _free(self) -> list[str]:
        taken = set(self._taken())
        return [
            name
            for name, dtype in self.schema.items()
            if name not in taken and not (names.UNNAMED.fullmatch(name) and dtype.is_integer())
        ]

    def _texts(self) -> dict[str, pl.Series]:
        free = set(self._free())
        return {c.name: computable(c) for c in self.sample if c.name in free and is_text(c.dtype)}

    def find_time(self, time_format: str | None) -> None:
        if self._has_time or self.roles["time"]:
            return
        free = self._free()
        found = _time_candidates(free, self.schema, self._texts(), time_format)
        found = found or _epochs(self.frame, free)
        found = [name for name in found if is_like(name, names.SAMPLE_TIME)] or found
        if len(found) > 1:
            raise InputError(
                f"the time column could be any of {listed(found)}: name one with --time"
            )
        self.roles["time"] = found

    def find_values(self) -> None:
        texts = self._texts()
        if self._matched:
            free = self._free()
            fitting = {
                name
                for name in free
                if name not in texts or _mostly_numbers(texts[name]) or not texts[name].count()
            }
            self.roles["value"] = [n for n in self._asked if n in fitting or n not in self._matched]
        elif not self.roles["value"]:
            self.roles["value"] = _value_candidates(self._free(), self.schema, texts)
            self.is_guessed = True
        if not self.roles["value"]:
            raise InputError(
                f"found no column of numbers to score among {listed(self.schema) or 'no columns'}: "
                "name one with --value"
            )

    def find_ids(self, found: Columns) -> None:
        if self._usual_id and self._usual_id[0] not in self.sample.columns:
            return
        ticks = None
        if found.time is not None:
            stamps = self.frame.select(named(found.time)).head(self._rows).collect().to_series()
            ticks = times.ticks(stamps, found)
        free = {*self._free(), *self._usual_id}
        sample = frame_of([column for column in self.sample if column.name in free])
        self.roles["id"] = ids.find_ids(self.frame, sample, ticks, self._usual_id)

    def left_out(self, found: Columns) -> tuple[str, ...]:
        """The columns that look like metrics and are not scored. Those in text get a warning."""
        unused = [name for name in self._free() if name not in found.ids]
        texts = self._texts()
        odd = [name for name in unused if name in texts and _looks_measured(texts[name])]
        if odd and self.is_guessed:
            _log.warning(
                plain(
                    f"left out {listed(odd)}, where numbers are mixed with text: "
                    "name it with --value to score it, or to see the cell at fault"
                )
            )
        return tuple(
            n
            for n in unused
            if n in odd or _is_metric(n, self.schema[n]) or self.schema[n] == pl.Duration
        )


def _with_time(frame: pl.LazyFrame, found: Columns, time: str, tick_digits: int | None) -> Columns:
    _check_time(time, frame.collect_schema())
    column = frame.select(named(time))
    stamps = column.head(_SAMPLE_ROWS).collect().to_series()
    if stamps.count() == 0:
        stamps = column.drop_nulls().head(_SAMPLE_ROWS).collect().to_series()
    stamps = computable(stamps)
    time_format = times.infer_format(column.rename({time: stamps.name}), stamps, found.time_format)
    digits = times.infer_digits(stamps, time_format) if tick_digits is None else tick_digits
    return replace(found, time=time, time_format=time_format, tick_digits=digits)


def _by_name(role: str, free: list[str]) -> list[str]:
    """The column with a usual name. The first of those names wins over the others."""
    best = USUAL[role][0]
    if best in free:
        return [best]
    found = [name for name in free if folded(name) == best]
    found = found or [name for name in free if folded(name) in USUAL[role]]
    if len(found) > 1:
        how = "name one with --time" if role == "time" else f"name each one with --{role}"
        raise InputError(f"the {role} column could be any of {listed(found)}: {how}")
    return found


def _time_candidates(
    free: list[str], schema: pl.Schema, texts: dict[str, pl.Series], time_format: str | None
) -> list[str]:
    def holds_dates(text: pl.Series) -> bool:
        text = text.drop_nulls().head(50).cast(pl.String)
        if not text.str.contains(r"\d\d").any() or parse_numbers(text)[1].is_empty():
            return False
        if yearless.lacks_year(text, time_format):
            return True
        readings = [time_format] if time_format else dates.ORDERS
        return any(2 * dates.parse_dates(text, way).count() > len(text) for way in readings)

    return (
        # A partition column such as date=2024-01-31 gives way to the full time beside it.
        [name for name in free if schema[name] == pl.Datetime]
        or [n for n in free if schema[n] == pl.Date or (n in texts and holds_dates(texts[n]))]
        or [n for n in free if names.TIME_LIKE.fullmatch(folded(n)) and is_time(schema[n])]
    )


def _epochs(frame: pl.LazyFrame, free: list[str]) -> list[str]:
    """The columns named like a time whose first numbers are epochs of the years 2001 to 2096."""
    schema = frame.collect_schema()
    likely = [
        name
        for name in free
        if is_like(name, names.EPOCH_LIKE) and (schema[name].is_numeric() or is_text(schema[name]))
    ]

    def is_epoch(column: pl.Series) -> bool:
        sizes = computable(column).cast(pl.Float64, strict=False).drop_nulls()
        fits = (
            sizes.is_between(10.0**digits, 4 * 10.0**digits).all() for digits in (9, 12, 15, 18)
        )
        return not sizes.is_empty() and any(fits)

    return [c.name for c in frame.select(map(named, likely)).head(100).collect() if is_epoch(c)]


def is_time(dtype: pl.DataType) -> bool:
    """Whether a column of this type can order rows."""
    return dtype.is_temporal() or dtype.is_numeric() or is_text(dtype) or dtype == pl.Null


def _mostly_numbers(text: pl.Series) -> bool:
    parsed, bad = parse_numbers(text)
    return parsed.count() > len(bad)


def _looks_measured(text: pl.Series) -> bool:
    """Whether text holds numbers that are neither codes, such as 007, nor keys."""
    first = text.drop_nulls().head(500).cast(pl.String)
    is_code = is_like(text.name, names.KEY) or first.str.contains(r"^0\d").any()
    return not is_code and (holds_quantities(first) or _mostly_numbers(first))


def _is_metric(name: str, dtype: pl.DataType) -> bool:
    is_other = is_like(name, names.KEY, names.ANNOTATION) and not dtype.is_float()
    return dtype.is_numeric() and not is_other


def _value_candidates(free: list[str], schema: pl.Schema, texts: dict[str, pl.Series]) -> list[str]:
    return (
        [name for name in free if _is_metric(name, schema[name])]
        or [name for name in free if name in texts and _mostly_numbers(texts[name])]
        or [name for name in free if schema[name].is_numeric()]
        or [name for name in free if schema[name] in (pl.Boolean, pl.Duration)]
        or [name for name in free if name in texts and texts[name].count() == 0]
    )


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


def _check_types(columns: Columns, schema: pl.Schema) -> None:
    for name in columns.values:
        if not is_scorable(schema[name]):
            raise InputError(
                f"column {name!r} holds {schema[name]}, not numbers: name another with --value"
            )
    for name in columns.ids:
        if schema[name] == pl.Object:
            raise InputError(f"id column {name!r} holds Python objects: convert it to text")


def _check_clashes(columns: Columns, schema: pl.Schema, results: Sequence[str]) -> None:
    outputs = [columns.output(value, result) for value in columns.values for result in results]
    if clashes := [name for name in outputs if name in schema]:
        raise InputError(
            f"the input already has {listed(clashes)}, which the output would add: "
            "choose other names with --prefix, such as --prefix rpe_"
        )
