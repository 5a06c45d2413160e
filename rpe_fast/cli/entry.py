"""The `rpe-fast` command: its table of subcommands, its messages and its exit statuses.

A subcommand is a module of this package with a Click command named `command`. It is imported only
when used, raises `InputError` for what the user can mend, and logs notices on "rpe_fast".
"""

import contextlib
import gc
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import NoReturn

import click

from rpe_fast.errors import InputError, TemporaryError
from rpe_fast.support.terminal import escape_unencodable, plain
from rpe_fast.version import __version__

SUBCOMMANDS = (
    "score",
    "events",
    "incidents",
    "evaluate",
    "report",
    "inspect",
    "state",
    "compile",
    "demo",
)  # fmt: skip

DONE = 0
FAILED = 1
REFUSED = 2


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUBCOMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__package__}.{cmd_name}").command
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rpe-fast")
def _group() -> None:
    """Find anomalies in fleets of metrics.

    \b
    Start with `rpe-fast demo`, or with a file of your own:
      rpe-fast score metrics.csv -o scored.parquet
      rpe-fast incidents scored.parquet
      rpe-fast report scored.parquet -o report.html

    `rpe-fast COMMAND --help` lists a command's flags.
    """


def main() -> NoReturn:
    """Run the command line and exit."""
    # OpenBLAS would start a thread for each of the host's CPUs, which spin and are never needed.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting garbage among the imports' objects, and again on exit, is a third of a short run.
    gc.set_threshold(200_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run one command in this process and return its exit status."""
    escape_unencodable()
    if not arguments:
        click.echo(_group.get_help(click.Context(_group, info_name="rpe-fast")), err=True)
        return REFUSED
    try:
        with _notices_on_stderr(), _terminate_like_interrupt():
            status = _group.main(list(arguments), prog_name="rpe-fast", standalone_mode=False)
    except click.UsageError as error:
        hint = f" See '{error.ctx.command_path} --help'." if error.ctx else ""
        return _fail(error.format_message() + hint, REFUSED)
    except TemporaryError as error:
        return _fail(str(error), FAILED)
    except InputError as error:
        return _fail(str(error), REFUSED)
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted", FAILED)
    except MemoryError:
        return _fail("out of memory: lower --memory to what is really free", FAILED)
    except OSError as error:
        place = f": {os.fsdecode(error.filename)}" if isinstance(error.filename, str) else ""
        return _fail(f"{error.strerror or error}{place}", FAILED)
    return status if isinstance(status, int) else DONE


def _fail(message: str, status: int) -> int:
    lines = (plain(line) for line in message.split("\n"))
    click.echo("Error: " + "\n".join(lines), err=True)
    return status


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "Warning: " if record.levelno >= logging.WARNING else ""
        erase_progress = "\r\x1b[K" if sys.stderr.isatty() else ""
        click.echo(erase_progress + label + plain(record.getMessage()), err=True)


@contextlib.contextmanager
def _notices_on_stderr() -> Iterator[None]:
    log = logging.getLogger("rpe_fast")
    handler = _Notices()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def _terminate_like_interrupt() -> Iterator[None]:
    """Schedulers stop a step with SIGTERM. Unwinding, as for Ctrl-C, removes temporary files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
