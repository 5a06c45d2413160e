"""The layout of `--help`: examples, and then flags under headings with the everyday ones first."""

from collections.abc import Sequence
from typing import Any

import click

_EVERYDAY = "Options"
# Flags by their keywords. A flag that is not listed comes first, among the everyday ones.
SECTIONS = {
    "Which rows": ("series", "since", "until", "history"),
    "Columns (by default, found from their names and contents)": ("id", "time", "value"),
    "What is normal": (
        *("season", "timezone", "adapt_after", "ignore", "counter", "counters", "step"),
    ),
    "From run to run": ("state", "lateness", "expire_after"),
    "Reading and writing": (
        *("time_format", "separator", "decimal", "encoding", "sheet", "prefix", "raw_text"),
    ),
    "Resources": ("threads", "memory", "scheduler"),
    "The model (seldom needed; the defaults are those of the preset fleet)": (
        *("preset", "window", "max_outliers", "warmup", "score_after", "refit", "retrain_every"),
        *("max_train", "freeze_after", "trim_percent", "rank", "max_rank", "rank_rule"),
        *("estimator", "projection", "center", "hold_out", "shrink", "repair", "repair_rule"),
        *("max_repair_run", "context", "calibration"),
    ),
}
_PLACES = {name: title for title, names in SECTIONS.items() for name in names}
_WIDEST_FLAG = 24


class Command(click.Command):
    """A command whose help has sections, and `examples` of whole command lines."""

    def __init__(self, *arguments: Any, examples: Sequence[str], **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.examples = examples

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = {p.name or "": p for p in self.get_params(ctx) if isinstance(p, click.Option)}
        everyday = [name for name in flags if name not in _PLACES]
        for title, names in {_EVERYDAY: everyday, **SECTIONS}.items():
            records = [flags[name].get_help_record(ctx) for name in names if name in flags]
            if shown := [record for record in records if record]:
                with formatter.section(title):
                    formatter.write_dl(shown, col_max=_WIDEST_FLAG)

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_help_text(ctx, formatter)
        with formatter.section("Examples"):
            for line in self.examples:  # Not wrapped, so that they can be pasted.
                formatter.write(f"{'':{formatter.current_indent}}{line}\n")
