"""Units that dashboards scale from row to row, as in `604 ms` and `1.84 s`."""

import re

import polars as pl

UNIT = r"[%$€£¥]|\s[A-Za-z°µμ/]{1,10}$|(?:K|M|B|T)\s[A-Za-z/]{1,10}$"
"""The unit within a cell. Grafana writes rates as `1.2K req/s`."""
_QUANTITY = r"^\s*[-+]?[$€£¥]?\d[\d,]*(?:\.\d+)?(?:[eE][-+]?\d+)?\s?(?:%|[A-Za-z°µμ/ ]{1,10})?\s*$"
_SECONDS = {"min": 60, "mins": 60, "hour": 3600, "hours": 3600, "h": 3600, "day": 86_400}
_SECONDS |= {"days": 86_400, "d": 86_400, "week": 604_800, "weeks": 604_800, "sec": 1}
_SECONDS |= {"year": 31_536_000, "years": 31_536_000}
_COUNTS = {"K": 10**3, "Mil": 10**6, "Bil": 10**9, "Tri": 10**12}
_SHORT = {"K": 10**3, "M": 10**6, "B": 10**9, "T": 10**12}
_PREFIXES = {
    **{"": 1.0, "K": 1e3, "u": 1e-6, "μ": 1e-6},
    **{sign: 1000.0**power for power, sign in enumerate("kMGTP", 1)},
    **{sign: 1000.0**-power for power, sign in enumerate("mµnp", 1)},
    **{f"{sign}i": 1024.0**power for power, sign in enumerate("KMGTP", 1)},
}
_BASES = r"s|[Bb](?:/s|ps)?|bits?(?:/s)?|p/s|Hz|Wh?|VA|V|Ah?|J|Pa|bar|g|m|L|H/s"
_SCALED = re.compile(f"({'|'.join(_PREFIXES)})({_BASES})")


def _size(unit: str) -> tuple[float, str]:
    """A unit as a multiple of a base unit."""
    if unit in _SECONDS:
        return float(_SECONDS[unit]), "s"
    if unit in _COUNTS:
        return float(_COUNTS[unit]), ""
    short, space, rest = unit.partition(" ")
    if space and short in _SHORT:
        return float(_SHORT[short]), rest
    if found := _SCALED.fullmatch(unit):
        return _PREFIXES[found[1]], found[2]
    return 1.0, unit


def ratio(unit: str, target: str) -> float | None:
    """How many of `target` make one `unit`; None where they measure different things."""
    (size, base), (target_size, target_base) = _size(unit), _size(target)
    return size / target_size if base == target_base else None


def holds_quantities(text: pl.Series) -> bool:
    """Whether a column of text mostly holds measurements: many numbers, with decimals or units."""
    text = text.alias("").drop_nulls().head(500).cast(pl.String)
    numeric = text.filter(text.str.contains(_QUANTITY))
    measured = numeric.filter(numeric.str.contains(r"\d[.,]\d|\d\s\D|%|\d(?:[mµun]s|[kKMG]i?B)$"))
    is_varied = numeric.n_unique() > min(20, len(numeric) // 2)
    has_remarks = len(numeric) < len(text) and numeric.n_unique() > 0.3 * len(numeric)
    return (
        2 * len(numeric) > len(text)
        and is_varied
        and (2 * len(measured) > len(numeric) or has_remarks)
    )
