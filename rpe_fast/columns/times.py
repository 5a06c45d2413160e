"""Time columns of any kind as ticks: whole microseconds, since 1970 where they are dates.

Plain numbers count as seconds, so that a column of integers and one of floats agree.
"""

import math
import re

import polars as pl

from rpe_fast.columns import dates, orders, yearless
from rpe_fast.columns.roles import TICK_DIGITS, Columns, computable
from rpe_fast.columns.values import cell, is_text, parse_numbers, trimmed
from rpe_fast.errors import InputError

NUMBER = "number"
UNIT_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_MAX_TICK = 2**62 - 1
# Dates as numbers, by their digits.
_DIGIT_DATES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# The unit that the same digits would have as an epoch.
EPOCH_ALIKE = {_DIGIT_DATES[10]: "s", _DIGIT_DATES[12]: "ms", _DIGIT_DATES[14]: "ms"}
_YEAR = 365.2425 * 86400
_SECONDS = {
    **{"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "second": 1},
    **{"m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600},
    **{"d": 86400, "day": 86400, "w": 604800, "week": 604800},
    **{"mo": _YEAR / 12, "month": _YEAR / 12, "q": _YEAR / 4, "y": _YEAR, "year": _YEAR},
}


def check_format(time_format: str | None) -> None:
    """Refuse a `time_format` that means nothing."""
    words = (*dates.ORDERS, *UNIT_DIGITS, NUMBER)
    if time_format is None or time_format in words or yearless.is_format(time_format):
        return
    try:
        if isinstance(time_format, str) and "%" in time_format:
            dates.parse_dates(pl.Series(["0"]), time_format)
            return
    except pl.exceptions.PolarsError:
        pass
    raise InputError(
        f"time_format (--time-format) must be {', '.join(words)}, year=2024 or a pattern such as "
        f"'%d.%m.%Y %H:%M', not {time_format!r}"
    )


def infer_format(frame: pl.LazyFrame, sample: pl.Series, given: str | None) -> str | None:
    """How to read a time column, decided once so that every batch reads it alike."""
    if sample.dtype.is_temporal() or sample.dtype == pl.Null:
        return None
    if is_text(sample.dtype) and yearless.lacks_year(sample, given):
        return yearless.infer_format(_distinct(frame, sample.name), given)
    if yearless.is_format(given):
        given = None
    if given and "%" in given:
        return given
    if is_text(sample.dtype):
        parsed, bad = parse_numbers(sample)
        if len(bad) > parsed.count() or not parsed.count():
            return given if given in dates.ORDERS else _order(frame, sample)
        sample = parsed
    return given if given in (*UNIT_DIGITS, NUMBER) else _number_format(frame, sample)


def _order(frame: pl.LazyFrame, sample: pl.Series) -> str | None:
    if orders.outline(sample).is_empty():
        return None
    ways = orders.possible(orders.outline(_distinct(frame, sample.name)))
    if len(ways) > 1:
        one, other = (dates.parse_dates(sample, way) for way in (ways[0], ways[-1]))
        raise InputError(f"{cell(sample, (one != other).arg_max() or 0)} {orders.doubt(ways)}")
    return ways[0] if ways else None


def _number_format(frame: pl.LazyFrame, sample: pl.Series) -> str:
    """An epoch's unit by its usual size, or the pattern of dates such as 20240131."""
    numbers = sample.cast(pl.Float64)
    size = numbers.filter(numbers.is_finite()).abs().quantile(0.5, "higher")
    if not isinstance(size, float):
        return NUMBER
    pattern = _DIGIT_DATES.get(len(str(int(size))))
    if (
        pattern
        and _spell_dates(numbers, pattern)
        and _spell_dates(_distinct(frame, sample.name).drop_nulls(), pattern)
    ):
        return pattern
    if size < 1e8:
        return NUMBER
    return "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"


def _spell_dates(column: pl.Series, pattern: str) -> bool:
    numbers = column.unique().cast(pl.Float64, strict=False).drop_nulls().drop_nans()
    text = numbers.cast(pl.Int64, strict=False).cast(pl.String)
    plausible = (numbers == numbers.floor()).all() and text.str.contains(r"^(19|20)\d\d").all()
    return plausible and not dates.parse_dates(text, pattern).has_nulls()


def _distinct(frame: pl.LazyFrame, name: str) -> pl.Series:
    return frame.select(pl.col(name).unique()).collect(engine="streaming").to_series()


def infer_digits(sample: pl.Series, time_format: str | None) -> int:
    """Decimal places of a second in a tick: six, unless that would merge or overflow times."""
    unit = _unit(sample.dtype, time_format)
    if unit is None:
        return TICK_DIGITS
    numbers = _as_numbers(sample)[0].drop_nulls().unique().sort()
    numbers = numbers.filter(numbers.cast(pl.Float64).is_finite())
    if len(numbers) < 2:
        return TICK_DIGITS
    size = float(numbers.cast(pl.Float64).abs().to_numpy().max())
    from_zero = abs(numbers[0]) < 1e8 <= size and (len(numbers) == 2 or numbers[1] < 0.9 * size)
    if from_zero and numbers.dtype.is_integer() and unit == 0:
        return 0  # A fine count from zero, which may grow far past this sample.
    step = numbers.diff().cast(pl.Float64).median()
    assert isinstance(step, float)
    if not 0 < step * 10.0 ** (TICK_DIGITS - unit) < 10:
        return TICK_DIGITS
    finest = unit if numbers.dtype.is_integer() else unit + 2 - math.floor(math.log10(step))
    return max(TICK_DIGITS, min(finest, unit + math.floor(18.6 - math.log10(size)), 300))


def _unit(dtype: pl.DataType, time_format: str | None) -> int | None:
    """Decimal places of a second in one of the column's own units; None for dates as text."""
    if isinstance(dtype, pl.Datetime | pl.Duration):
        return UNIT_DIGITS[dtype.time_unit]
    if dtype == pl.Time:
        return UNIT_DIGITS["ns"]
    if dtype == pl.Date or time_format is None:
        return 0 if dtype.is_numeric() else None
    return 0 if time_format == NUMBER else UNIT_DIGITS.get(time_format)


def _as_numbers(column: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    """A column in its own units, as integers or Float64, and where it holds other text."""
    if column.dtype.is_temporal() or column.dtype.is_integer():
        return column.to_physical(), None
    if not is_text(column.dtype):
        return column.cast(pl.Float64), None
    whole = column.cast(pl.String).cast(pl.Int64, strict=False)
    return (whole, None) if whole.null_count() == column.null_count() else parse_numbers(column)


def ticks(column: pl.Series, columns: Columns, first_row: int = 0) -> pl.Series:
    """A time column as Int64 ticks, null where a row has no time."""
    column = computable(column)
    unit = _unit(column.dtype, columns.time_format)
    if column.dtype == pl.Date:
        numbers = column.to_physical().cast(pl.Int64) * 86400
        unit = 0
    elif unit is None:
        numbers = _text_dates(column, columns.time_format, first_row).to_physical()
        unit = 6
    else:
        numbers, bad = _as_numbers(column)
        if bad is not None and len(bad):
            raise _not_a_time(column, bad[0], first_row)
    shift = columns.tick_digits - unit
    if numbers.dtype.is_float():
        numbers = (numbers.set(~numbers.is_finite(), None) * 10.0**shift).round()
        shift = 0
    elif shift < 0:
        numbers = numbers.cast(pl.Int128 if numbers.dtype != pl.Int64 else pl.Int64) // 10**-shift
        shift = 0
    bound = _MAX_TICK // 10**shift
    low, high = numbers.min(), numbers.max()
    if isinstance(low, int | float) and isinstance(high, int | float) and max(-low, high) > bound:
        # A few are placeholders, and have no time. Many mean that the unit is wrong.
        far = numbers.cast(pl.Float64).abs() >= float(bound)
        if 2 * far.sum() > len(far):
            raise InputError(
                f"{cell(column.to_physical(), far.arg_true()[0], first_row)} is too large for a "
                "time: give the column's unit with --time-format (s, ms, us or ns)"
            )
        numbers = numbers.set(far, None)
    numbers = numbers.cast(pl.Int64)
    return numbers * 10**shift if shift else numbers


def _text_dates(column: pl.Series, time_format: str | None, first_row: int) -> pl.Series:
    text = column.fill_nan(None) if column.dtype.is_float() else column
    if text.dtype.is_numeric():
        text = text.cast(pl.Int64, strict=False)
    parse = yearless.parse_dates if yearless.is_format(time_format) else dates.parse_dates
    parsed = parse(text, time_format)
    if parsed.null_count() > text.null_count():
        unread = parsed.is_null().arg_true()
        present = pl.select(trimmed(pl.lit(text.gather(unread))).is_not_null()).to_series()
        if present.any():
            raise _not_a_time(column, unread.filter(present)[0], first_row)
    return parsed


def _not_a_time(column: pl.Series, position: int, first_row: int) -> InputError:
    if re.match(dates.TIME_OF_DAY, str(column[position])):
        return InputError(
            f"{cell(column, position, first_row)} is a time of day with no date: name a column "
            "that has the date too with --time, or pass --time '' to take the rows in order"
        )
    return InputError(
        f"{cell(column, position, first_row)} is not a time like the others: correct or empty it, "
        "give its pattern with --time-format, or pass another column, or '' for none, to --time"
    )


def step_ticks(step: str, columns: Columns) -> int:
    """The `step` option in ticks; 0 where it is to be learned or rows are counted."""
    if step in ("auto", "rows"):
        return 0
    return span_ticks(step, columns, "step (--step)", also="auto, rows, ")


def span_ticks(step: str, columns: Columns, option: str, also: str = "") -> int:
    """A duration such as "5m", or a number in the time column's units, in ticks."""
    if columns.time is None:
        raise InputError(f"{option} {step!r} needs a time column: name one with --time")
    try:
        seconds = float(step) / 10 ** UNIT_DIGITS.get(columns.time_format or "s", 0)
    except ValueError:
        seconds = _duration(step)
        if seconds > 0 and columns.time_format == NUMBER:
            raise InputError(
                f"{option} {step!r} is a duration, but column {columns.time!r} holds plain "
                "numbers: give a number, or their unit with --time-format (s, ms, us or ns)"
            ) from None
    count: float = seconds * 10.0**columns.tick_digits
    if not 0.5 < count <= _MAX_TICK:
        raise InputError(
            f"{option} must be {also}a positive number or a duration such as 30s, 5m, "
            f"1h, 1d or 1mo, not {step!r}"
        )
    return round(count)


def _duration(text: str) -> float:
    """Seconds in "5m", "1h30m" or a printed timedelta; 0 where it is none of those."""
    # A capital M is a month to some and a minute to others.
    if re.search(r"M(?![A-Za-z])", text):
        return 0
    text = re.sub(r"(\d+):(\d\d):([\d.]+)$", r"\1h\2m\3s", text.lower())
    text = re.sub(r"[\s,]", "", text)
    parts = re.findall(r"(\d+(?:\.\d+)?)([a-zµ]+)", text)
    if "".join(count + unit for count, unit in parts) != text:
        return 0
    units = [_SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s")) for _, unit in parts]
    return sum(float(n) * (unit or math.nan) for (n, _), unit in zip(parts, units, strict=True))
