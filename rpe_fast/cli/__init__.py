"""The `rpe-fast` command."""

from rpe_fast.cli.entry import main, run

__all__ = ["main", "run"]
