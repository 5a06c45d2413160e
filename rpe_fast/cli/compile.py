"""`rpe-fast compile`."""

import logging

import click

from rpe_fast.cli.help_text import Command
from rpe_fast.support.terminal import plain


@click.command("compile", cls=Command, examples=["rpe-fast compile --cpu native"])
@click.option(
    "--cpu",
    metavar="LEVEL",
    help="The oldest processors to compile for: x86-64, x86-64-v2, x86-64-v3 (AVX2) "
    "or x86-64-v4 (AVX-512); or native, for this processor alone.  [default: x86-64-v3]",
)
def command(cpu: str | None) -> None:
    """Compile the kernels ahead, for an image or a cluster.

    Later runs then start at once, on any processor of that level or newer. The code goes beside the
    package, or into the folder that the variable NUMBA_CACHE_DIR names.
    """
    from rpe_fast.api.compiling import compile

    logging.getLogger("rpe_fast").info("Compiling the kernels, which takes about a minute.")
    files = compile(cpu)
    folders = ", ".join(sorted({str(file.parent) for file in files}))
    click.echo(plain(f"{len(files)} compiled kernels are ready in {folders}"))
