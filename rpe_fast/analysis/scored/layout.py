"""Which columns of scored data are which: by its metadata, or else by their names and numbers."""

import dataclasses
import functools
from collections.abc import Callable

import polars as pl

from rpe_fast.columns import RESULTS, Columns, Names, find_columns, listed, named
from rpe_fast.columns.roles import is_pattern, shell_word
from rpe_fast.columns.values import is_scorable, numbers
from rpe_fast.errors import InputError

_FLAG = "is_anomaly"
_NEEDED = ("residual", "expected", "score", _FLAG)
_BANDS = ("lower", "upper")
_MOST_LABELS = 12
_SAMPLE_ROWS = 200
_WRITTEN_CLOCK = r"^\d\d:\d\d:\d\d\.\d{9}$"


def with_written_types(frame: pl.LazyFrame, time: str | None) -> pl.LazyFrame:
    """A scored CSV with the types that its text does not show: empty results, and times of day."""
    schema = frame.collect_schema()
    texts = [name for name in schema if schema[name] == pl.String and not is_pattern(name)]
    stems = [name.removesuffix(_FLAG) for name in schema if name.endswith(_FLAG)]
    results = {stem + result for stem in stems for result in (*_NEEDED, *_BANDS)}
    # Beside a date, a time of day is no more than part of the time, unless it is named as that.
    has_dates = any(dtype in (pl.Date, pl.Datetime) for dtype in schema.values())
    typed = []
    for name in texts:
        if name not in results and has_dates and name != time:
            continue
        filled = frame.select(name).drop_nulls().head(1).collect().to_series()
        if filled.is_empty():
            if name in results:
                dtype = pl.Boolean if name.endswith(_FLAG) else pl.Float64
                typed.append(pl.lit(None, dtype).alias(name))
        elif filled.str.contains(_WRITTEN_CLOCK).all():
            clock = pl.col(name).str.to_time("%T%.f", strict=False)
            if frame.select(clock.count() == pl.col(name).count()).collect().item():
                typed.append(clock)
    return frame.with_columns(typed)


def scored_columns(
    frame: pl.LazyFrame,
    source: str,
    saved: Columns | None,
    id: Names,
    time: str | None,
    value: Names,
    truth: str | None = None,
) -> Columns:
    """The columns that were scored, of which `truth` is none. `saved` is what the metadata says."""
    schema = frame.collect_schema()
    if saved and all(name in schema for name in _used(saved)):
        if id is None and time is None and value is None:
            return saved
        id = saved.ids if id is None else id
        time = (saved.time or "") if time is None else time
        value = saved.values if value is None else value
    stems = [name.removesuffix(_FLAG) for name in schema if name.endswith(_FLAG)]
    stems = [stem for stem in stems if _has_results(schema, stem)]
    if not stems:
        raise InputError(_never_scored(source, schema))
    outputs = {stem + result for stem in stems for result in (*RESULTS, "p_value")} | {truth}
    outputs |= {stem + end for stem in stems if _has_bands(schema, stem) for end in _BANDS}
    inputs = frame.select(named(name) for name in schema if name not in outputs)
    if not value:
        value = _scored_values(frame, stems, inputs.collect_schema())
    time_format = saved.time_format if saved and time == saved.time else None
    find = functools.partial(
        find_columns,
        inputs,
        time=time,
        value=value,
        time_format=time_format,
        results=(),
        was_scored=True,
    )
    return _with_stems(frame, _with_ids(inputs, find) if id is None else find(id), stems)


def band_columns(schema: pl.Schema, columns: Columns) -> dict[str, str]:
    """The names of lower{m} and upper{m} for each value column m, where scoring wrote them."""
    stems = [columns.output(name, "") for name in columns.values]
    if not all(_has_bands(schema, stem) for stem in stems):
        return {}
    return {f"{end}{m}": stem + end for m, stem in enumerate(stems) for end in _BANDS}


def _has_bands(schema: pl.Schema, stem: str) -> bool:
    """The input may have columns of the same names, but those stand before the results."""
    names = schema.names()
    results = names[names.index(stem + "residual") :]
    return all(stem + end in results and schema[stem + end].is_numeric() for end in _BANDS)


def label_columns(schema: pl.Schema, columns: Columns) -> list[str]:
    """The columns that scoring did not use and that may describe a series, such as its region."""
    stems = [name.removesuffix(_FLAG) for name in schema if name.endswith(_FLAG)]
    taken = {*columns.used, *(stem + result for stem in stems for result in RESULTS)}
    kinds = (pl.String, pl.Categorical, pl.Enum, pl.Boolean)
    names = [name for name in schema if name not in taken and not is_pattern(name)]
    texts = [name for name in names if schema[name] in kinds]
    return [*texts, *(name for name in names if schema[name].is_integer())][:_MOST_LABELS]


def _with_ids(inputs: pl.LazyFrame, find: Callable[[Names], Columns]) -> Columns:
    """The usual id, if any, and whatever else tells apart the rows that share a time.

    Scoring refuses series that are mixed up, so it must have been given those columns.
    """
    from rpe_fast.batch.repeats import likely_ids

    doubt = None
    try:
        found = find(None)
    except InputError as error:
        found = find("")
        doubt = error
    more = [] if found.time is None else likely_ids(inputs, found, found.time)
    if doubt and not more:
        raise doubt
    ids = (name for name in inputs.collect_schema() if name in (*found.ids, *more))
    return dataclasses.replace(found, ids=tuple(ids))


def _used(columns: Columns) -> list[str]:
    return columns.used + [columns.output(name, end) for name in columns.values for end in _NEEDED]


def _has_results(schema: pl.Schema, stem: str) -> bool:
    *figures, flag = (schema.get(stem + result) for result in _NEEDED)
    return flag == pl.Boolean and all(dtype is not None and dtype.is_numeric() for dtype in figures)


def _never_scored(source: str, schema: pl.Schema) -> str:
    if absent := [name for name in _NEEDED if name not in schema]:
        lack = f"it lacks {listed(absent)}"
    else:
        lack = f"{listed(_NEEDED)} are not of the types that scoring writes"
    if source == "the frame":
        how = "pass what `rpe_fast.score(frame)` returns"
    else:
        how = f"run `rpe-fast score {shell_word(source)} -o scored.parquet`, and pass that file"
    return f"{source} has not been scored ({lack}): {how}"


def _scored_values(frame: pl.LazyFrame, stems: list[str], inputs: pl.Schema) -> list[str] | None:
    """The value columns of the latest scoring, or None to leave them to the usual rules."""
    last = stems[-1]
    ends = sorted((name for name in inputs if last.endswith(f"{name}_")), key=len, reverse=True)
    for prefix in (last.removesuffix(f"{name}_") for name in ends):
        together = [name for name in inputs if f"{prefix}{name}_" in stems]
        if len(together) > 1:
            return together
    candidates = [name for name in inputs if is_scorable(inputs[name])]
    return _adding_up(frame, last, candidates)[:1] or None


def _adding_up(frame: pl.LazyFrame, stem: str, names: list[str]) -> list[str]:
    """Those of some columns that equal expected + residual."""
    sample = frame.filter(named(stem + "score").is_not_null()).head(_SAMPLE_ROWS).collect()
    expected = sample[stem + "expected"]
    residual = sample[stem + "residual"]
    tolerance = 1e-9 * (expected.abs() + residual.abs())

    def adds_up(name: str) -> bool:
        try:
            error = (numbers(sample[name]) - expected - residual).abs()
        except InputError:
            return False
        return len(sample) > 0 and (error <= tolerance).fill_null(False).all()

    return [name for name in names if adds_up(name)]


def _with_stems(frame: pl.LazyFrame, found: Columns, stems: list[str]) -> Columns:
    """`found` with the prefix under which its values' results lie, the latest if several do."""
    first = found.values[0]
    if len(found.values) > 1:
        prefixes = [stem.removesuffix(f"{first}_") for stem in stems]
    else:
        # One of several scored columns reads as a single one with its name in the prefix.
        own = [stem for stem in stems if stem.endswith(f"{first}_")]
        prefixes = own or [
            stem for stem in stems if len(stems) == 1 or _adding_up(frame, stem, [first])
        ]
    for prefix in reversed(prefixes):
        columns = dataclasses.replace(found, prefix=prefix)
        if all(columns.output(name, "") in stems for name in columns.values):
            return columns
    raise InputError(
        f"found no results for {listed(found.values)} among "
        f"{listed(stem + 'score' for stem in stems)}: name the scored columns with --value"
    )
