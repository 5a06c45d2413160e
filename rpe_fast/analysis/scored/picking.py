"""The series of the catalog that a user means by a name, a pattern or a row of events."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from rpe_fast.analysis.scored.catalog import name_parts
from rpe_fast.analysis.scored.data import Scored
from rpe_fast.columns.series_names import id_text, name_matches, name_of
from rpe_fast.errors import InputError


def matching(scored: Scored, known: pl.DataFrame, wanted: Any) -> pl.DataFrame:
    """The series that a name, a pattern, a tuple of ids or a row of `events` stands for."""
    if isinstance(wanted, tuple):
        wanted = name_of(wanted)
    if isinstance(wanted, Mapping):
        return _matching_row(scored, known, wanted)
    text = id_text(wanted)
    found = known.filter(name=text)
    if found.is_empty():
        metric = pl.lit(pl.Series(scored.metrics)).gather(pl.col("metric"))
        found = known.filter(name_matches(name_parts(scored, metric), text))
    if found.is_empty():
        names = known["name"].head(20_000).to_list()
        close = difflib.get_close_matches(text, names, n=3)
        hint = f"{'did you mean' if close else 'names look like'} {quoted(close or names)}"
        raise InputError(f"no series matches {text!r}: {hint if names else 'there are no rows'}")
    return found


def quoted(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(map(repr, names[:3]))


def _matching_row(scored: Scored, known: pl.DataFrame, row: Mapping[str, Any]) -> pl.DataFrame:
    names = [*scored.id_names.values(), *(["metric"] if len(scored.metrics) > 1 else [])]
    if absent := [name for name in names if name not in row]:
        raise InputError(f"the series is named by {quoted(names)}: add {quoted(absent)}")
    return matching(scored, known, tuple(row[name] for name in names)) if names else known
