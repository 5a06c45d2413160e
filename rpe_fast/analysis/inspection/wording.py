"""An inspection as text for the terminal."""

import textwrap
from typing import Any

import polars as pl

from rpe_fast.analysis.inspection import profile
from rpe_fast.columns.series_names import id_text
from rpe_fast.options import Options
from rpe_fast.support.terminal import table

_BARS = " .:-=+*#"
_DECADES = 2  # that the bars span
_SHOWN = 12  # eigenvalues
_HEADER = ("verdict", "explained", "rank", "window", "outliers", "mu^2", "gamma", "kappa")
_LEGEND = (
    "explained: the share of the variance that is structure. window: the nearest to {window} "
    "from 5 to 10 times the rank. outliers: how many of like size in a window the closed-form "
    "lemma guarantees to find; more are usually found. gamma, kappa: from an estimate that is "
    "never too high to an upper bound. spectrum: the top eigenvalues, from # for the largest "
    "down to blank for under a hundredth of it."
)
_MEANINGS = {
    profile.STRUCTURED: "RPE has a pattern or a trend to use.",
    profile.LOW_RANK: (
        "there is structure, but the fit misses most of it. If the series has a level, pass "
        "--center; else set --rank or raise --max-rank."
    ),
    profile.NO_STRUCTURE: (
        "noise or rare events about a level, at this window. RPE can do no better than the "
        "distance from that level. For a cycle much longer than the window, aggregate the rows."
    ),
    profile.CONSTANT: "one value throughout the steps looked at.",
    profile.GAPS: "most steps have no value, or fewer than {fewest} do. Check --step.",
    profile.SHORT: "a verdict needs {fewest} values.",
}


def inspection_text(found: pl.DataFrame, options: Options) -> str:
    """A line for each series, then a legend and the count of each verdict with its meaning."""
    if found.is_empty():
        return "There are no rows."
    names = [name for name in found.columns if name not in profile.SCHEMA]
    header = [*_HEADER, "spectrum", *(["series"] if names else [])]
    lines = (_cells(row, names) for row in found.iter_rows(named=True))
    facts = {"window": options.window, "fewest": profile.fewest_points(options)}
    counts = found["verdict"].value_counts().sort("verdict").rows()
    notes = [
        f"{count:,} of {len(found):,} series, {verdict}: {_MEANINGS[verdict]}"
        for verdict, count in counts
    ]
    return "\n\n".join(
        [
            table(header, lines, right=_HEADER[1:]),
            textwrap.fill(_LEGEND.format(**facts), 100),
            "\n".join(
                textwrap.fill(
                    note.format(**facts), 100, subsequent_indent="  ", break_on_hyphens=False
                )
                for note in notes
            ),
        ]
    )


def _cells(row: dict[str, Any], names: list[str]) -> list[str]:
    def shown(name: str, style: str = "") -> str:
        return "" if row[name] is None else format(row[name], style)

    def between(name: str) -> str:
        ends = (shown(f"{name}_{end}", ".3f") for end in ("estimate", "bound"))
        return "-".join(filter(None, ends))

    return [
        row["verdict"],
        shown("explained", ".0%"),
        shown("rank"),
        shown("suggested_window"),
        shown("guaranteed_outliers"),
        shown("mu_squared", ".3f"),
        between("gamma"),
        between("kappa"),
        "".join(map(_bar, (row["spectrum"] or [])[:_SHOWN])),
        *(["/".join(id_text(row[name]) for name in names)] if names else []),
    ]


def _bar(share: float) -> str:
    levels = len(_BARS) - 1
    return _BARS[sum(share > 10 ** (-_DECADES * (k + 1) / levels) for k in range(levels))]
