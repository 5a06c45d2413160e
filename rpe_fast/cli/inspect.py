"""`rpe-fast inspect`."""

from dataclasses import fields
from typing import Any

import click

from rpe_fast.cli.flags import column_flags, given, option_flags, reading_flags
from rpe_fast.cli.help_text import Command
from rpe_fast.options import Options


@click.command("inspect", cls=Command, examples=["rpe-fast inspect metrics.csv --window 48"])
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@column_flags
@click.option("--json", "as_json", is_flag=True, help="Print a JSON array in place of the table.")
@reading_flags
@option_flags
def command(inputs: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Say how much structure each series has.

    Fits the latest values of each series in INPUT as `score` would with the same options, and gives
    their rank, their coherence and a suggested window.
    """
    from rpe_fast.analysis.inspection.table import inspect
    from rpe_fast.analysis.inspection.wording import inspection_text
    from rpe_fast.cli.json_text import json_text

    model = {name: flags[name] for name in ("preset", *(field.name for field in fields(Options)))}
    options = Options.from_preset(**given(model))
    found = inspect(list(inputs), **given(flags))
    click.echo(json_text(found) if as_json else inspection_text(found, options))
