"""Dates written as text, in the spellings that people and programs use.

Each text is read on its own, so spellings may be mixed. Only the order of day, month and year is
inferred for a whole column, in `orders`.
"""

import polars as pl

from rpe_fast.columns.values import trimmed

DAY_FIRST = "day-first"
MONTH_FIRST = "month-first"
YEAR_FIRST = "year-first"
ORDERS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)
TIME_OF_DAY = r"(?i)^(?:[01]?\d|2[0-4]):\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?$"

# Month names by their first letters: English, German, French, Spanish, Italian, Portuguese, Dutch.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "jst": 9, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6},
    **{"pst": -8, "pdt": -7, "aest": 10, "aedt": 11},
}
_CLOCK = (
    r"(?<hour>\d{1,2})(?:[:.h](?<minute>\d\d)(?:[:.](?<second>\d\d)(?:[.,:](?<fraction>\d+))?)?)?"
    r"\s*(?<half>[ap])?(?:\.?m\.?)?"
    r"\s*(?<zone>[a-z]{1,5})??\s*(?:(?<sign>[-+])(?<hours>\d{1,2}):?(?<minutes>\d\d)?)?"
    r"(?:\s*[(\[].*[)\]]|\s+[a-z]{3,5}|\s+[a-z]+/[a-z_/]+)?"
)
_STAMP = (
    r"^(?<a>\d{1,4}|\pL{3,})[-/., ]+(?<b>\d{1,4}|\pL{3,})(?:[-/., ]+(?<c>\d{4}|\d{1,2}))?\.?"
    rf"(?:(?:t|_|:|,? +(?:at |@ |- )?){_CLOCK})?$"
)
# Rewritings that bring rarer spellings to the form above.
_RESPELL = (
    (r"[\s\u00a0\u202f]+", " "),
    (r"^'|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
    (r"(\d)(?:st|nd|rd|th)\b", "${1}"),
    (r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?", "${1}-${2}-${3} "),
    (r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)(\d\d)", "${1}-${2}-${3} ${4}:${5}:${6}"),
    (r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)(z?)$", "${1}-${2}-${3} ${4}:${5}${6}"),
    (r"^(\d{4})(\d\d)(\d\d)($|[t ])", "${1}-${2}-${3}${4}"),
    (r"^(\d\d?)(\pL{3})(\d{4})", "${1}-${2}-${3}"),
    (r"^(\pL{3} \d\d?) (\d\d:\d\d:\d\d(?: [a-z]+)?) (\d{4})$", "${1} ${3} ${2}"),
    (r"^q([1-4])[- /]?(\d{4})$", "${2}q${1}"),
    *((rf"^(\d{{4}})[- /]?q{quarter + 1}$", f"${{1}}-{3 * quarter + 1}") for quarter in range(4)),
)
_MANY = 200
_HAS_ZONE = r"(?i):\d\d(?:[.,]\d+)?\s*(?:[ap]m\s*)?(?:z|utc|gmt|[a-z]{1,3}t|[-+]\d[\d:]*)\b"


def parse_dates(text: pl.Series, time_format: str | None = None) -> pl.Series:
    """Text as Datetime in microseconds (UTC where it has an offset); null where it is no date.

    `time_format` is one of ORDERS or a strftime pattern. Without it, a date that the orders
    read differently is null.
    """
    text = text.cast(pl.String)
    distinct = text.drop_nulls().unique()
    stamps = pl.select(trimmed(pl.lit(distinct))).to_series()
    if time_format and "%" in time_format:
        if time_format.endswith("%H") and "%M" not in time_format:  # Polars wants minutes too.
            stamps = stamps + ":00"
            time_format = time_format + ":%M"
        parsed = _by_pattern(stamps, time_format.replace(".%f", "%.f"))
    else:
        parsed = _by_pattern(stamps, _iso_pattern(stamps))
        # chrono takes "01-02-24" for the year 1.
        others = (parsed.is_null() | ~stamps.str.contains(r"^\d{4}-")).arg_true()
        if len(others):
            parsed = parsed.scatter(others, _by_halves(stamps.gather(others), time_format))
    if distinct.is_empty():
        return pl.Series(text.name, dtype=pl.Datetime("us")).extend_constant(None, len(text))
    return text.replace_strict(distinct, parsed, default=None, return_dtype=pl.Datetime("us"))


def has_zone(text: pl.Series) -> bool:
    """Whether any of these dates names an offset or a zone."""
    return bool(text.str.contains(_HAS_ZONE).any())


def _iso_pattern(stamps: pl.Series) -> str:
    """The ISO spelling of the first stamp: a fast way to read all that share it."""
    first = stamps.drop_nulls().head(1)
    stamp = first[0] if len(first) else ""
    if len(stamp) <= 10:
        return "%Y-%m-%d"
    return f"%Y-%m-%d{'T' if 'T' in stamp[:11] else ' '}%H:%M:%S%.f{'%#z' * has_zone(first)}"


def _by_pattern(stamps: pl.Series, pattern: str) -> pl.Series:
    parsed = stamps.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    return parsed.dt.replace_time_zone(None)


def _by_halves(stamps: pl.Series, order: str | None) -> pl.Series:
    """`_by_parts`, which is slow, on each distinct day and each distinct time of day."""
    if len(stamps) < _MANY:
        return _by_parts(stamps, order)

    def micros(halves: pl.Series) -> pl.Series:
        distinct = halves.drop_nulls().unique()
        parsed = _by_parts(distinct, order).to_physical()
        return halves.replace_strict(distinct, parsed, default=None, return_dtype=pl.Int64)

    clocks = stamps.str.extract(r" \d\d?:\d\d.*", 0)
    days = stamps.str.strip_suffix(clocks) + " 00:00"
    parsed = (micros(days) + micros("1970-01-01" + clocks)).cast(pl.Datetime("us"))
    others = parsed.is_null().arg_true()
    return parsed.scatter(others, _by_parts(stamps.gather(others), order))


def _by_parts(stamps: pl.Series, order: str | None) -> pl.Series:
    text = stamps.str.to_lowercase()
    for pattern, replacement in _RESPELL:
        text = text.str.replace_all(pattern, replacement)
    parts = text.str.strip_chars().str.extract_groups(_STAMP).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    def named_month(name: str) -> pl.Expr:
        return pl.coalesce(
            pl.when(pl.col(name).str.contains(f"^(?:{starts})")).then(month)
            for month, starts in enumerate(_MONTHS, 1)
        )

    def date(year: str, month: pl.Expr, day: pl.Expr) -> pl.Expr:
        digits = pl.col(year).str.len_chars()
        given = number(year)
        century = pl.when(digits == 4).then(0).when(digits == 2).then(2000 - 100 * (given >= 69))
        return pl.format("{}-{}-{}", given + century, month, day)

    a = number("a")
    b = number("b")
    c = number("c")
    whole = pl.col("c").is_not_null()
    day_first = date("c", b, a)
    month_first = date("c", a, b)
    may_lead = (pl.col("a").str.len_chars() == 2) & (pl.col("c").str.len_chars() <= 2)
    may_lead &= c.is_between(1, 31)
    in_any_order = pl.when((a == b) & (~may_lead | (a == c))).then(day_first)
    either = {DAY_FIRST: day_first, MONTH_FIRST: month_first}.get(order or "", in_any_order)
    has_year_first = (pl.col("a").str.len_chars() == 4) | (may_lead & (order == YEAR_FIRST))
    day = (
        pl.when(a.is_not_null() & has_year_first)
        .then(date("a", b.fill_null(named_month("b")), c.fill_null(1)))
        .when(~whole & a.is_null() & (pl.col("hour").is_null() | (b > 999)))
        .then(date("b", named_month("a"), pl.lit(1)))
        .when(~whole)
        .then(pl.when((b > 999) & a.is_not_null()).then(date("b", a, pl.lit(1))))
        .when(a.is_null())
        .then(date("c", named_month("a"), b))
        .when(b.is_null())
        .then(date("c", named_month("b"), a))
        .otherwise(either)
    )
    hour = number("hour").fill_null(0)
    half = pl.col("half")
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    minute = number("minute").fill_null(0)
    second = number("second").fill_null(0)
    micros = pl.col("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64, strict=False)
    ahead = (
        pl.when(pl.col("sign").is_not_null())
        .then(
            (60 * number("hours") + number("minutes").fill_null(0))
            * (1 - 2 * (pl.col("sign") == "-").cast(pl.Int64))
        )
        # A zone that is not in the table is taken as one clock, like a time with no zone.
        .otherwise(60 * pl.col("zone").replace_strict(_ZONES, default=0, return_dtype=pl.Int64))
    )
    since_midnight = ((60 * hour + minute - ahead) * 60 + second) * 10**6 + micros.fill_null(0)
    midnight = day.str.to_date("%Y-%m-%d", strict=False).dt.epoch("us")
    valid = (hour <= 24) & (minute < 60) & (second <= 60)
    stamp = pl.when(valid).then(midnight + since_midnight).cast(pl.Datetime("us"))
    # This may run inside a query, by `map_batches`, where a streaming one could deadlock.
    return parts.lazy().select(stamp).collect(engine="in-memory").to_series()
