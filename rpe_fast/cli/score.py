"""`rpe-fast score`."""

from typing import Any

import click

from rpe_fast.cli.flags import column_flags, given, option_flags, threads_flag
from rpe_fast.job import score_file


@click.command("score")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("-o", "--output", required=True, metavar="OUTPUT", help="The file to write.")
@column_flags
@click.option("--prefix", help="Put this before the names of the new columns.")
@threads_flag
@option_flags
def command(inputs: tuple[str, ...], output: str, **flags: Any) -> None:
    """Score every row of INPUT, and write it to OUTPUT with its residual."""
    click.echo(score_file(list(inputs), output, **given(flags)))
