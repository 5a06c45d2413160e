"""Values of any numeric kind, or numbers as text, as float64."""

import polars as pl

from rpe_fast.columns.roles import computable, listed
from rpe_fast.errors import InputError

# What spreadsheets, databases and dashboards write where there is no value, in lower case.
NULL_WORDS = (
    *("", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "nil"),
    *("<na>", "<nil>", "(null)", "\\n", "undefined", "missing", "no data"),
    *("unavailable", "unknown"),
    *("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#null!"),
)
_TRUTH = {"true": "1", "false": "0", "on": "1", "off": "0"}
_TRUTH |= {"∞": "inf", "+∞": "inf", "-∞": "-inf"}
TYPOGRAPHIC = dict(zip("−－．０１２３４５６７８９", "--.0123456789", strict=True))
_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}


def is_text(dtype: pl.DataType) -> bool:
    """Whether a column of this type holds text."""
    return isinstance(dtype, pl.String | pl.Categorical | pl.Enum)


def is_scorable(dtype: pl.DataType) -> bool:
    """Whether a column of this type holds numbers, or may hold them as text."""
    return dtype.is_numeric() or is_text(dtype) or dtype in (pl.Boolean, pl.Duration, pl.Null)


def trimmed(text: pl.Expr) -> pl.Expr:
    """Text without the space around it, and null where it says that there is no value."""
    text = text.cast(pl.String).str.strip_chars()
    return pl.when(~text.str.to_lowercase().is_in(NULL_WORDS)).then(text)


def parse_numbers(column: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Text as Float64, and the positions of the text that is no number."""
    text = computable(column).cast(pl.String)
    parsed = text.cast(pl.Float64, strict=False)
    odd = (parsed.is_null() & text.is_not_null()).arg_true()
    if odd.is_empty():
        return parsed, odd
    rest = pl.select(trimmed(pl.lit(text.gather(odd)))).to_series()
    spelled = rest.str.to_lowercase().replace(_TRUTH).str.replace_many(TYPOGRAPHIC)
    again = spelled.cast(pl.Float64, strict=False)
    return parsed.scatter(odd, again), odd.filter(again.is_null() & rest.is_not_null())


def numbers(column: pl.Series, first_row: int = 0) -> pl.Series:
    """A value column as Float64; durations are in seconds. `first_row` places it in the input."""
    column = computable(column)
    if isinstance(column.dtype, pl.Duration):
        # Polars would multiply by the reciprocal, and whole seconds would not stay whole.
        seconds = column.to_physical().to_numpy() / _PER_SECOND[column.dtype.time_unit]
        return pl.Series(column.name, seconds, nan_to_null=True)
    if not is_text(column.dtype):
        return column.cast(pl.Float64)
    parsed, bad = parse_numbers(column)
    if len(bad):
        # Among numbers such as 1,5 it is the odd word that kept the column as text.
        wordy = column.gather(bad).cast(pl.String).str.contains(r"[^-+0-9.,'%\s]").arg_max() or 0
        raise InputError(
            f"{cell(column, bad[wordy], first_row)} is not a number: correct or empty it, "
            "or name another column with --value"
        )
    return parsed


def cell(column: pl.Series, position: int, first_row: int = 0) -> str:
    """A cell as a message names it. Rows count from 1, without any header."""
    text = str(column[position])
    shown = text if len(text) <= 60 else text[:57] + "..."
    return f"column {listed([column.name.rstrip()])}, row {first_row + position + 1}: {shown!r}"
