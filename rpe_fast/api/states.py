"""Looking into a saved state, and dropping series from it."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import polars as pl

from rpe_fast.columns.roles import named
from rpe_fast.columns.series_names import SEPARATOR, as_text, name_matches
from rpe_fast.columns.times import NUMBER
from rpe_fast.errors import InputError
from rpe_fast.io import writing
from rpe_fast.state import format1
from rpe_fast.state.file import SavedState, StateWriter, read_state
from rpe_fast.state.header import Role
from rpe_fast.state.lock import locked

Patterns = str | Sequence[str]


@dataclass(frozen=True)
class StateInfo:
    """What a saved state holds, as `show_state` returns it.

    Attributes:
        path, bytes, format: The file, its size, and the version of its format.
        preset, options: What it was scored with.
        columns: The `ids`, `time` and `values` that it was made from.
        last_increment: How many series the latest run `resumed`, `started`, left `absent` and
            `expired`.
        series: A frame with a row for each series and value column: its `name` and `metric`, the
            `last_time` that it has learned from, and how many later rows it holds (`held_rows`).

    Example:
        >>> import pathlib, tempfile, rpe_fast
        >>> with tempfile.TemporaryDirectory() as name:
        ...     rpe_fast.Detector(window=48).save(pathlib.Path(name, "state"))
        ...     info = rpe_fast.show_state(pathlib.Path(name, "state"))
        >>> info.preset, info.options["window"]
        ('fleet', 48)
    """

    path: Path
    bytes: int
    format: int
    preset: str
    options: dict[str, Any]
    columns: dict[str, Any]
    last_increment: dict[str, int] | None
    series: pl.DataFrame

    def as_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        times = pl.selectors.temporal().dt.to_string("iso:strict")
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        return plain | {
            "path": str(self.path),
            "series": self.series.with_columns(times).to_dicts(),
        }


def show_state(state: str | os.PathLike[str], series: Patterns | None = None) -> StateInfo:
    """Check a state and describe it.

    Args:
        state: The file that `score_file` or `Detector.save` wrote.
        series: List only the series with these names; `*` and `?` are wildcards.

    Example:
        >>> import pathlib, tempfile, rpe_fast
        >>> with tempfile.TemporaryDirectory() as name:
        ...     detector = rpe_fast.Detector()
        ...     _ = detector.update(5.0, time=60)
        ...     detector.save(pathlib.Path(name, "state"))
        ...     rpe_fast.show_state(pathlib.Path(name, "state")).series.row(0)
        ('value', 'value', 60.0, 0)
    """
    saved = _opened(state)
    header = saved.header
    listed = []
    for chunk in saved.chunks():
        rows = _listed(chunk, saved)
        listed.append(rows if series is None else rows.filter(_matches(chunk, saved, series).any()))
    columns = header.columns.as_dict()
    return StateInfo(
        path=saved.path,
        bytes=saved.path.stat().st_size,
        format=saved.format,
        preset=header.preset,
        options=header.options.as_dict(),
        columns={role: columns[role] for role in ("ids", "time", "values")},
        last_increment=header.outcome,
        series=pl.concat(listed).sort("name"),
    )


def forget_series(state: str | os.PathLike[str], series: Patterns) -> list[str]:
    """Drop some series from a state, so that each starts anew, and return their names.

    The state is replaced in one step. If any name matches no series, nothing is dropped.

    Args:
        state: The file that `score_file` or `Detector.save` wrote.
        series: A name as `show_state` lists it, an id, or several; `*` and `?` are wildcards.

    Example:
        >>> import pathlib, tempfile, rpe_fast
        >>> with tempfile.TemporaryDirectory() as name:
        ...     detector = rpe_fast.Detector()
        ...     _ = detector.update(5.0)
        ...     detector.save(pathlib.Path(name, "state"))
        ...     rpe_fast.forget_series(pathlib.Path(name, "state"), "*")
        ['value']
    """
    target = writing.writable_path(state, "state")
    with locked(target):
        saved = _opened(target)
        header = saved.header
        if saved.format == 1:
            saved = saved.with_options(format1.todays_options(header))
        forgotten: list[str] = []
        hits = Counter[str]()
        with writing.whole_file(target, "state") as draft, StateWriter(draft) as writer:
            for role in Role:
                for chunk in saved.only(role).chunks():
                    matches = _matches(chunk, saved, series)
                    writer.append(chunk.filter(~matches.any()), role)
                    if role is not Role.PREVIOUS:
                        hits.update(matches.counts())
                        forgotten += _names(chunk, saved).filter(matches.any()).to_list()
            if unmatched := [pattern for pattern, count in hits.items() if not count]:
                raise InputError(
                    f"no series of the state {state} matches {unmatched[0]!r}, so none was "
                    "dropped: see their names with `rpe-fast state show`"
                )
            # The latest increment is no longer a plain retry: it must save these series anew.
            increment = header.increment if header.columns.time is None else None
            writer.finish(replace(saved.header, increment=increment))
    return sorted(forgotten)


def _opened(state: str | os.PathLike[str]) -> SavedState:
    if not isinstance(state, str | os.PathLike):
        raise InputError(f"the state must be a path, not {state!r}")
    return read_state(Path(state).expanduser())


def _listed(chunk: pl.DataFrame, saved: SavedState) -> pl.DataFrame:
    columns = saved.header.columns
    ticks = chunk["_learned_time"]
    last_time = ticks / 10.0**columns.tick_digits
    if columns.time is not None and columns.time_format != NUMBER:
        microseconds = ticks // 10 ** max(columns.tick_digits - 6, 0)
        last_time = microseconds.cast(pl.Datetime("us", "UTC" if saved.header.zone else None))
    return pl.DataFrame(
        {
            "name": _names(chunk, saved),
            "metric": chunk["_metric"],
            "last_time": last_time,
            "held_rows": chunk["_held_times"].list.len().cast(pl.Int64),
        }
    )


def _name_parts(chunk: pl.DataFrame, saved: SavedState) -> list[pl.Expr]:
    """The texts in each row's name: its ids, and its metric where that tells series apart."""
    columns = saved.header.columns
    parts = [as_text(named(name), chunk.schema[name]).fill_null("null") for name in columns.ids]
    return [*parts, pl.col("_metric")] if len(columns.values) > 1 or not parts else parts


def _names(chunk: pl.DataFrame, saved: SavedState) -> pl.Series:
    return chunk.select(pl.concat_str(_name_parts(chunk, saved), separator=SEPARATOR)).to_series()


@dataclass(frozen=True)
class _Matches:
    """For each pattern, which rows it matches."""

    rows: dict[str, pl.Series]

    def any(self) -> pl.Series:
        return pl.select(pl.any_horizontal(*self.rows.values())).to_series()

    def counts(self) -> dict[str, int]:
        return {pattern: int(found.sum()) for pattern, found in self.rows.items()}


def _matches(chunk: pl.DataFrame, saved: SavedState, series: Patterns) -> _Matches:
    """A pattern matches a series' whole name, or any one part of it."""
    patterns = (
        [str(one) for one in series] if isinstance(series, list | tuple | set) else [str(series)]
    )
    if not patterns:
        raise InputError("name at least one series, or pass '*' for all")
    parts = _name_parts(chunk, saved)
    return _Matches({one: chunk.select(name_matches(parts, one)).to_series() for one in patterns})
