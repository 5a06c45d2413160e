"""One series, scored point by point as it arrives."""

import math
import os
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

import numpy as np
import polars as pl

from rpe_fast import core
from rpe_fast.batch.ignoring import ignored_periods
from rpe_fast.columns import Columns, find_columns
from rpe_fast.columns.grouping import group_rows
from rpe_fast.columns.times import NUMBER, check_format, step_ticks, ticks
from rpe_fast.columns.values import is_scorable, numbers
from rpe_fast.errors import InputError
from rpe_fast.io import writing
from rpe_fast.kernels import status
from rpe_fast.kernels.arrays import Floats, Ints
from rpe_fast.kernels.rows.grouping import NO_TIME
from rpe_fast.options import Options, choose_options
from rpe_fast.state import table as state_table

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_UNTIMED = Columns((), None, ("value",))


class _Fields(NamedTuple):
    residual: float | None
    expected: float | None
    score: float | None
    is_anomaly: bool
    status: str
    p_value: float | None = None


class Result(_Fields):
    """What a row of `score`'s output holds, with None for null.

    It is a named tuple of the first six attributes. The other two are read by name only.

    Attributes:
        residual, expected, score, is_anomaly, status, p_value: As the output's columns.
        lower, upper: With `bands=True`, the values between which the point would not have been
            flagged.

    Example:
        >>> import rpe_fast
        >>> detector = rpe_fast.Detector(bands=True)
        >>> for row in range(200):
        ...     result = detector.update(30 + row % 7 / 10)
        >>> residual, expected, score, is_anomaly, status, p_value = result
        >>> result.lower < expected < result.upper
        True
    """

    # Without annotations, which Polars would take for those of the tuple's fields.
    _band = cast(tuple[float | None, float | None], (None, None))

    @property
    def lower(self) -> float | None:
        return self._band[0]

    @property
    def upper(self) -> float | None:
        return self._band[1]

    def __repr__(self) -> str:
        band = "" if self.lower is None else f", lower={self.lower!r}, upper={self.upper!r}"
        return f"{super().__repr__()[:-1]}{band})"


class Detector:
    """Scores one series point by point, with the results that `score` would give.

    Use it from one thread at a time.

    Args:
        preset, time_format, options, **changes: As for `score`.

    Example:
        >>> import rpe_fast
        >>> detector = rpe_fast.Detector()
        >>> for minute in range(200):
        ...     _ = detector.update(30 + minute % 7 / 10, time=minute)
        >>> detector.update(90, time=200).is_anomaly
        True
    """

    def __init__(
        self,
        preset: str = "fleet",
        *,
        time_format: str | None = None,
        options: Options | None = None,
        **changes: Any,
    ) -> None:
        check_format(time_format)
        self._preset, self._options = choose_options(preset, options, changes)
        self._time_format = time_format
        self._states: core.States = {}
        self._zone: str | None = None
        self._axis: core.TimeUnits | None = None
        self._ignored: core.Periods | None = None
        self._columns: Columns | None = None  # Settled by the first point.
        self._last_time = self._watermark = NO_TIME

    @property
    def options(self) -> Options:
        """The options in force."""
        return self._options

    def update(self, value: Any, time: Any = None) -> Result:
        """Score the next point.

        Args:
            value: A number. None, NaN and infinities are missing values.
            time: A datetime, number or text, given with every point or with none. With it the
                detector sees gaps, and a point that comes after a later one is `stale`.
        """
        number = _number(value)
        columns = self._columns or self._infer_columns(time)
        times = None
        if columns.time is not None:
            tick = _tick(time, columns)
            if tick is None or tick < self._last_time or tick <= self._watermark:
                why = status.NO_TIME if tick is None else status.STALE
                return Result(None, None, None, False, status.NAMES[why])
            times = np.array([tick])
            self._last_time = tick
        elif time is not None:
            raise InputError("the earlier points had no time: give one with every point or none")
        if self._columns is None or self._axis is None:
            self._learn_axis(columns, time)
        point = self._fleet(np.array([number]), times, columns)
        scores, states = core.advance(
            self._options, point, self._states, keep_state=True, threads=1
        )
        assert states is not None
        self._states = states
        self._columns = columns
        result = Result(
            _present(scores.residual),
            _present(scores.expected),
            _present(scores.score),
            bool(scores.is_anomaly[0]),
            status.NAMES[scores.status[0]],
            _present(scores.columns.get("p_value")),
        )
        if self._options.bands:
            result._band = (_present(scores.columns["lower"]), _present(scores.columns["upper"]))
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the detector as a state file, whole or not at all.

        Args:
            path: The file. `Detector.load` and `score_file` can carry on from it.
        """
        from rpe_fast.state.file import StateWriter
        from rpe_fast.state.header import Header
        from rpe_fast.state.lock import locked

        columns = self._columns or _UNTIMED
        target = writing.writable_path(path, "state")
        latest = np.array([self._last_time])
        row = state_table.as_frame(pl.DataFrame(), columns.values[0], self._states, latest, None)
        with (
            locked(target),
            writing.whole_file(target, "state") as draft,
            StateWriter(draft) as writer,
        ):
            writer.append(row if self._columns else row.clear())
            writer.finish(Header(self._preset, self._options, columns, zone=self._zone))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A detector that carries on from a state file, whose provisional rows it takes as final.

        Args:
            path: A file from `save`, or the state that `score_file` keeps for a single series.
        """
        from rpe_fast.state.file import read_state

        saved = read_state(Path(path).expanduser())
        header = saved.header
        if header.columns.ids or saved.height > 1:
            raise InputError(
                f"the state {path} is of a fleet, and a Detector is one series with no id: "
                "carry on with score_file"
            )
        detector = cls(options=header.options)
        detector._preset = header.preset
        detector._zone = header.zone
        if saved.height:
            row = pl.concat(saved.chunks())
            one = group_rows(pl.DataFrame(), 1, None)
            found = state_table.look_up(row, one, row["_metric"][0])
            assert found is not None
            detector._states = found.states
            detector._columns = header.columns
            detector._last_time = detector._watermark = int(found.last_time[0])
            detector._learn_held(found.held, header.extent.newest if header.extent else NO_TIME)
        return detector

    def _learn_held(self, held: state_table.Held, newest: int) -> None:
        """Take as final the rows that a job held back, except those dated far ahead."""
        count = int(np.searchsorted(held.times.values, newest, "right"))
        if not count or self._columns is None:
            return
        times = held.times.values[:count]
        self._learn_axis(self._columns, None)
        rows = self._fleet(held.values.values[:count], times, self._columns)
        _, states = core.advance(self._options, rows, self._states, keep_state=True, threads=1)
        assert states is not None
        self._states = states
        self._last_time = self._watermark = int(times[-1])

    def _learn_axis(self, columns: Columns, time: Any) -> None:
        """Take the time zone from a point's time, if it has one, and find the periods to ignore."""
        sample = pl.DataFrame([_cell(columns.time or "timestamp", time)])
        if time is None and self._axis is None and columns.time_format is None:
            sample = sample.cast(pl.Datetime("us", self._zone or None))
        self._zone = getattr(sample.dtypes[0], "time_zone", None) or self._zone
        self._axis = core.TimeUnits(columns, self._zone or None)
        self._ignored = ignored_periods(self._options, columns, sample, pl.DataFrame())

    def _fleet(self, values: Floats, times: Ints | None, columns: Columns) -> core.Fleet:
        assert self._axis is not None
        step = step_ticks(self._options.step, columns)
        offsets = np.array([0, len(values)])
        return core.Fleet(offsets, values, times, None, step, self._axis, self._ignored)

    def _infer_columns(self, time: Any) -> Columns:
        if time is None:
            return _UNTIMED
        sample = pl.LazyFrame([_cell("timestamp", time), _cell("value", 0.0)])
        return find_columns(sample, "", "timestamp", "value", time_format=self._time_format)


def _present(array: Any) -> float | None:
    return None if array is None or math.isnan(array[0]) else float(array[0])


def _number(value: Any) -> float:
    if isinstance(value, float):
        return value
    cell = _cell("value", value)
    if not is_scorable(cell.dtype):
        raise InputError(f"the value must be one number, not {value!r}")
    return float(numbers(cell).fill_null(math.nan)[0])


def _tick(time: Any, columns: Columns) -> int | None:
    as_numbers = columns.time_format == NUMBER
    if type(time) is datetime and columns.tick_digits == 6 and not as_numbers:
        return (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH) // _MICROSECOND
    cell = _cell("timestamp", time)
    if cell.has_nulls():
        return None
    is_other_kind = cell.dtype.is_temporal() if as_numbers else cell.dtype.is_numeric()
    if cell.dtype.is_nested() or (is_other_kind and columns.time_format in (None, NUMBER)):
        raise InputError(f"the time {time!r} is not of the same kind as the earlier ones")
    tick: int | None = ticks(cell, columns)[0]
    return tick


def _cell(name: str, item: Any) -> pl.Series:
    """One value as a column, so that it is read as in a frame."""
    if type(item).__name__ in ("NAType", "NaTType"):  # The nulls of pandas.
        item = None
    if isinstance(item, np.datetime64 | np.timedelta64):
        item = item.astype(f"{item.dtype.kind}8[us]")
    try:
        return pl.Series(name, [item.item() if isinstance(item, np.generic) else item])
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        raise InputError(f"cannot read {item!r} as a {name}") from None
