"""The state that passes from batch to batch: a frame with a row for each series and value column.

After the id columns come `_metric`, the value column's name; `_last_time`, in ticks; `_watermark`,
the time at or before which rows are stale; `_learned_time`, that of the last row in the records;
the times and values of the rows held back since; and a column for each of the core's stages.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast.columns import frame_of
from rpe_fast.columns.grouping import Groups, plain_ids
from rpe_fast.core import STORED, Records, States, migrate
from rpe_fast.core.records import offsets_of
from rpe_fast.errors import InputError
from rpe_fast.kernels.arrays import Ints
from rpe_fast.kernels.rows.grouping import NO_TIME
from rpe_fast.options import Options

RECORDS = {f"_{stage.name}": stage for stage in STORED}
HELD = {"_held_times": np.int64, "_held_values": np.float64}
FIELDS = ("_metric", "_last_time", "_watermark", "_learned_time", *HELD, *RECORDS)


class Held(NamedTuple):
    """Each series' rows after the last that it has learned from: see `batch.holding`."""

    learned_time: Ints
    times: Records
    values: Records

    @classmethod
    def none(cls, series: int) -> "Held":
        """For series that have seen nothing."""
        return cls(np.full(series, NO_TIME), *(Records.empty(series, t) for t in HELD.values()))


class Resumed(NamedTuple):
    """The state of a batch's series, in its order. A time that is not set is NO_TIME."""

    states: States
    last_time: Ints
    watermark: Ints
    held: Held


def look_up(state: pl.DataFrame | None, groups: Groups, value: str) -> Resumed | None:
    """The rows of `state` for these series; None where all of them are new."""
    count = len(groups.latest)
    if state is None or state.is_empty() or count == 0:
        return None
    rows = _rows(state, groups.keys, value)
    known = rows.is_not_null().to_numpy()
    if not known.any():
        return None
    found = state.select(FIELDS[1:])
    places = rows.drop_nulls().to_numpy()
    # Series tend to come in the same order in every increment, which spares copying their records.
    is_run = (np.diff(places.astype(np.int64)) == 1).all()
    found = found.slice(int(places[0]), len(places)) if is_run else found[places]
    states = {stage.name: _records(found[name], known) for name, stage in RECORDS.items()}
    last_time, watermark, learned_time = np.full((3, count), NO_TIME)
    last_time[known] = found["_last_time"].fill_null(NO_TIME).to_numpy()
    watermark[known] = found["_watermark"].fill_null(NO_TIME).to_numpy()
    learned_time[known] = found["_learned_time"].fill_null(NO_TIME).to_numpy()
    held = Held(learned_time, *(_records(found[name], known) for name in HELD))
    return Resumed(states, last_time, watermark, held)


def _rows(state: pl.DataFrame, keys: pl.DataFrame, value: str) -> pl.Series:
    """Each key's row in `state`, or null."""
    rows = (state["_metric"] == value).arg_true()
    if not keys.width:
        return rows.head(1).extend_constant(None, int(rows.is_empty()))
    saved = plain_ids(
        frame_of(state[name].alias("").gather(rows).alias(name) for name in keys.columns)
    )
    on = [f"id{position}" for position in range(keys.width)]
    left, right = (ids.rename(dict(zip(keys.columns, on, strict=True))) for ids in (keys, saved))
    try:
        joined = left.join(
            right.with_columns(row=rows), on, how="left", nulls_equal=True, maintain_order="left"
        )
    except pl.exceptions.SchemaError:
        raise InputError(
            f"the state's ids are {dict(saved.schema)} but the input's are {dict(keys.schema)}: "
            "write the input with the same types, or start a new state"
        ) from None
    if joined.height > keys.height:
        # An earlier release kept the spellings of one id apart. The latest carries on.
        joined = joined.with_columns(last=state["_last_time"].gather(joined["row"]))
        latest = pl.col("row").sort_by("last").last()
        joined = joined.group_by(on, maintain_order=True).agg(latest)
    return joined["row"]


def as_frame(
    keys: pl.DataFrame,
    value: str,
    states: States,
    latest: Ints,
    before: Resumed | None,
    held: Held | None = None,
) -> pl.DataFrame:
    """The state of a batch's series after it. `latest` is each one's last time in the batch."""
    if clashes := set(FIELDS) & set(keys.columns):
        raise InputError(f"the state cannot hold an id column named {min(clashes)!r}: rename it")
    watermark = np.full(len(latest), NO_TIME) if before is None else before.watermark
    if before is not None:
        latest = np.maximum(latest, before.last_time)
    held = held or Held.none(len(latest))._replace(learned_time=latest)
    fields = (
        pl.repeat(value, len(latest), dtype=pl.String, eager=True),
        pl.Series(latest).replace(NO_TIME, None),
        pl.Series(watermark).replace(NO_TIME, None),
        pl.Series(held.learned_time).replace(NO_TIME, None),
        _lists(*held.times),
        _lists(*held.values),
        *_record_columns(states, len(latest)),
    )
    return frame_of([*keys, *map(pl.Series.alias, fields, FIELDS)])


def migrated(state: pl.DataFrame, versions: dict[str, int], options: Options) -> pl.DataFrame:
    """A state with today's records, from one that was saved with these `versions` of the stages."""
    everyone = np.ones(state.height, np.bool_)
    saved = {name: _records(state[f"_{name}"], everyone) for name in versions}
    columns = _record_columns(migrate(saved, versions, options), state.height)
    return state.drop(f"_{name}" for name in versions).hstack(columns)


def _records(lists: pl.Series, known: NDArray[np.bool_]) -> Records:
    """The records of all series, where `lists` has those of the `known` ones."""
    sizes = np.zeros(len(known), np.int64)
    sizes[known] = lists.list.len().to_numpy()
    parts = [
        chunk.explode(empty_as_null=False, keep_nulls=False).to_numpy()
        for chunk in lists.get_chunks() or [lists]
    ]
    return Records(parts[0] if len(parts) == 1 else np.concatenate(parts), offsets_of(sizes))


def _record_columns(states: States, series: int) -> list[pl.Series]:
    return [
        _lists(*(states.get(stage.name) or Records.empty(series, stage.dtype))).alias(name)
        for name, stage in RECORDS.items()
    ]


def _lists(values: NDArray[Any], offsets: Ints) -> pl.Series:
    """A list column over `values`, without a copy, which Polars alone cannot build."""
    import pyarrow as pa

    # `pa.array` would import pandas.
    def wrapped(array: NDArray[Any]) -> Any:
        buffer = pa.py_buffer(np.ascontiguousarray(array))
        return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, buffer])

    lists = pa.LargeListArray.from_arrays(wrapped(offsets), wrapped(values))
    # Given the array itself, Polars would import `pyarrow.compute`, which is slow.
    capsule: Any = SimpleNamespace(__arrow_c_array__=lists.__arrow_c_array__)
    return pl.Series(capsule)
