"""Whether an input carries on the series of a state: the same columns, ids and clock."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from rpe_fast.columns import Columns, listed, named
from rpe_fast.columns.bounds import TimeScale
from rpe_fast.columns.times import EPOCH_ALIKE, NUMBER
from rpe_fast.errors import InputError
from rpe_fast.pipeline.request import Request
from rpe_fast.state.header import Extent
from rpe_fast.state.keys import key_type

if TYPE_CHECKING:
    from rpe_fast.state.file import SavedState

_UTC = (None, "", "UTC", "Etc/UTC")
_WHOLE = r"^(-?\d+)\.0$"
# Less than half of the least difference between two time zones.
_SLACK_SECONDS = 14 * 60
_log = logging.getLogger("rpe_fast")


def check_present(saved: "SavedState", request: Request, schema: pl.Schema) -> None:
    """Refuse an input that lacks a column of the state's, unless the user has named another."""
    known = saved.header.columns
    for role, given, names in (
        ("id", request.id, known.ids),
        ("time", request.time, [known.time] if known.time else []),
        ("value", request.value, known.values),
    ):
        if given is None and (lacking := [name for name in names if name not in schema]):
            raise InputError(
                f"the state {saved.path} has the {role} column {listed(lacking)}, which the input "
                f"lacks (it has {listed(schema)}): mend the input, or if the change is meant, "
                f"name the columns with --{role}"
            )


def with_ids_alike(
    frame: pl.LazyFrame, saved: "SavedState", from_text: bool
) -> tuple[pl.LazyFrame, "SavedState"]:
    """Both with their ids spelled alike, where they plainly name the same series.

    Whole numbers become floats when a table passes through pandas with a null among them. In CSV
    they also become text, on a day with an id that is no number.
    """
    schema = frame.collect_schema()
    for name, kept in saved.id_types.items():
        given = key_type(schema[name]) if name in schema else None
        types = {kept, given}
        if types == {pl.Int64(), pl.Float64()}:
            ids = _distinct(frame, name)
            cast = ids.cast(kept, strict=False)
            if cast.cast(ids.dtype, strict=False).equals(ids):
                frame = frame.with_columns(named(name).cast(kept))
        elif from_text and types in ({pl.String()}, {pl.String(), pl.Int64()}):
            frame = frame.with_columns(named(name).cast(pl.String))
            spellings = _spellings(_distinct(frame, name), saved.column(name).cast(pl.String))
            if spellings:
                frame = frame.with_columns(named(name).replace(spellings))
            saved = replace(saved, id_types=saved.id_types | {name: pl.String()})
    return frame, saved


def with_new_labels(saved: "SavedState", columns: Columns) -> "SavedState":
    """The state with the labels that the input has gained, which its own series all lack."""
    if not (saved.header.columns.ids_are_labels and columns.ids_are_labels):
        return saved
    added = {name: pl.String() for name in columns.ids if name not in saved.id_types}
    return replace(saved, id_types=saved.id_types | added)


def _distinct(frame: pl.LazyFrame, name: str) -> pl.Series:
    return frame.select(named(name).unique()).collect(engine="streaming").to_series().alias("id")


def _spellings(given: pl.Series, kept: pl.Series) -> dict[str, str]:
    """From each new id, such as 1.0, to an absent one that is the same number, such as 1."""
    kept = kept.alias("id").unique()
    new = given.filter(~given.is_in(kept.implode())).drop_nulls()
    absent = kept.filter(~kept.is_in(given.implode())).drop_nulls()
    by_number = dict(zip(absent.str.replace(_WHOLE, "$1"), absent, strict=True))
    numbers = zip(new, new.str.replace(_WHOLE, "$1"), strict=True)
    return {one: by_number[number] for one, number in numbers if number in by_number}


def check_columns(saved: "SavedState", columns: Columns, schema: pl.Schema) -> None:
    """Refuse columns that mean something else than the state's did."""

    def ids(types: dict[str, pl.DataType]) -> str:
        return ", ".join(f"{name!r} ({types[name]})" for name in types) or "no id column"

    def clock(columns: Columns) -> str:
        if columns.time is None:
            return "no time column"
        return "times as plain numbers" if columns.time_format == NUMBER else "times as dates"

    types = {name: key_type(schema[name]) for name in columns.ids}
    if types != saved.id_types:
        raise InputError(
            f"the state {saved.path} has {ids(saved.id_types)}, but the input has {ids(types)}: "
            "name the same columns with --id, or start a new state"
        )
    if clock(saved.header.columns) != clock(columns):
        raise InputError(
            f"the state {saved.path} has {clock(saved.header.columns)}, but the input has "
            f"{clock(columns)}: check --time and --time-format, or start a new state"
        )
    before, now = saved.header.columns.time_format or "", columns.time_format or ""
    if EPOCH_ALIKE.get(before) == now or EPOCH_ALIKE.get(now) == before:
        raise InputError(
            f"the state {saved.path} read its times as {before!r}, but this run would as {now!r}: "
            f"pass --time-format {before}, or start a new state"
        )


def check_zone(saved: "SavedState", scale: TimeScale, extent: Extent) -> None:
    """Refuse times that have gained or lost a zone, unless they plainly carry on.

    Times with no zone count as UTC. If they were local, the two kinds lie hours apart. Seasons
    follow the time column's clock, so that must not change either.
    """
    before, now = saved.header.zone, scale.zone
    options = saved.header.options
    clocks = ["UTC" if zone in _UTC else zone for zone in (before, now)]
    has_seasons = options.season != "off" and saved.header.extent is not None
    if has_seasons and options.timezone is None and clocks[0] != clocks[1]:
        raise InputError(
            f"the state {saved.path} learned its seasons in the time zone {clocks[0]}, but the "
            f"input's times are in {clocks[1]}: write them as before, or start a new state with "
            "--timezone, which then holds whatever the column's zone"
        )
    if before is None or now is None or bool(before) == bool(now) or extent.after is None:
        return
    gap = extent.start - extent.after
    if abs(gap - (extent.spacing or 0)) <= scale.seconds(_SLACK_SECONDS):
        _log.info(
            "The times have %s a zone. Those without are taken as UTC.", "gained" if now else "lost"
        )
        return
    kinds = [f"in the time zone {zone}" if zone else "with no time zone" for zone in (before, now)]
    raise InputError(
        f"the state {saved.path} has times {kinds[0]}, but the input has times {kinds[1]}, which "
        "do not follow straight on from them: write the times as before, or start a new state"
    )
