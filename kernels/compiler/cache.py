"""Compiled code on disk: a file for each kernel, named by a hash of all that went into it.

Numba's own cache misses an edit to a callee in another file, raises where no folder is writable,
and shares an index file that racing processes can cross.
"""

import contextlib
import functools
import hashlib
import logging
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np

from rpe_fast.kernels.compiler.targets import LANES, Target

_KERNELS = Path(__file__).resolve().parents[1]
_SETTINGS = (
    "OPT",
    "BOUNDSCHECK",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "DEBUG_JIT",
    "DEBUGINFO_DEFAULT",
    "LLVM_REFPRUNE_PASS",
    "LLVM_REFPRUNE_FLAGS",
)
_log = logging.getLogger("rpe_fast")


@functools.cache
def say_once(level: int, message: str) -> None:
    """Log a message the first time that it comes up."""
    _log.log(level, message)


@functools.cache
def _source_digest() -> bytes:
    """A hash of every kernel file, since any of them may hold a callee or a constant."""
    digest = hashlib.sha256()
    for path in sorted(_KERNELS.rglob("*.py")):
        digest.update(path.relative_to(_KERNELS).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.digest()


def entry_name(function: Callable[..., Any], kinds: Any, target: Target) -> str:
    """The file name for a kernel with these argument types."""
    source = Path(function.__code__.co_filename)
    digest = hashlib.sha256(_source_digest())
    digest.update(source.read_bytes())  # It may lie outside the package.
    versions = sys.version, numba.__version__, np.__version__, llvmlite.__version__
    machine = llvm.llvm_version_info, llvm.get_process_triple(), target, LANES
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    digest.update(repr((list(map(str, kinds)), versions, machine, settings)).encode())
    return f"{source.stem}.{function.__name__}.{digest.hexdigest()[:24]}.compiled"


def _folders() -> list[Path]:
    """Where compiled code may live, best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "rpe-fast"]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_KERNELS / "__pycache__", Path(user) / "rpe-fast"]


def _trusted(found: os.stat_result) -> bool:
    """Whether only this user, the superuser and those who may edit this package can write there."""
    if not hasattr(os, "geteuid"):
        return True
    package = os.stat(__file__)
    group_edits = package.st_mode & stat.S_IWGRP and package.st_gid == found.st_gid
    forbidden = stat.S_IWOTH if group_edits else stat.S_IWOTH | stat.S_IWGRP
    return found.st_uid in (0, os.geteuid(), package.st_uid) and not found.st_mode & forbidden


def _checksum(name: str, payload: bytes) -> bytes:
    """It covers the name, so that a file cannot pass for another processor's."""
    return hashlib.sha256(name.encode() + payload).digest()


def read(name: str) -> bytes | None:
    """An entry, if there is a whole one that nobody else could have changed."""
    for folder in _folders():
        with contextlib.suppress(OSError), (folder / name).open("rb") as file:
            if not (_trusted(os.fstat(file.fileno())) and _trusted(folder.stat())):
                say_once(
                    logging.WARNING,
                    f"Not loading the compiled code in {folder}, because other users can write to "
                    "it: delete that folder, or set NUMBA_CACHE_DIR to one of your own.",
                )
                continue
            checksum = file.read(32)
            payload = file.read()
            if checksum == _checksum(name, payload):
                return payload
    return None


def write(name: str, payload: bytes) -> Path | None:
    """Keep an entry in the first folder that is writable and trusted. Returns that folder."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if _trusted(folder.stat()):
                _write_whole(folder / name, _checksum(name, payload) + payload)
                return folder
    return None


def _write_whole(path: Path, content: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / path.name
        draft.write_bytes(content)
        draft.chmod(0o644)
        draft.replace(path)
