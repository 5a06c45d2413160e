"""Keeping two runs off one state."""

import contextlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from rpe_fast.errors import InputError, TemporaryError
from rpe_fast.io.locks import Lock, try_lock

_log = logging.getLogger("rpe_fast")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other runs off a state. The system lets go of the lock when a process dies."""
    if path.is_dir():
        raise InputError(f"the state {path} is a folder: name a file, such as {path}/state.parquet")
    file = path.with_name(f".{path.name}.lock")
    with try_lock(file) as lock:
        if lock is Lock.TAKEN:
            raise TemporaryError(
                f"the state {path} is locked, in use by another run: wait until that has ended"
            )
        if lock is Lock.UNSUPPORTED:
            _log.warning(
                "The file system of the state %s has no locks: make sure that only one run uses "
                "it at a time.",
                path,
            )
        try:
            yield
        finally:
            # Whoever has opened the file meanwhile finds it gone, and does not trust its lock.
            with contextlib.suppress(OSError):
                os.unlink(file)
