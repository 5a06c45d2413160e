"""Files that appear whole or not at all, and scratch folders that do not outlive their run."""

import contextlib
import ctypes
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from rpe_fast.errors import InputError
from rpe_fast.io.locks import Lock, try_lock
from rpe_fast.io.metadata import is_state

_IN_USE = "in-use.lock"
_WRITEBACK_BYTES = 8 << 20


def writable_path(path: str | os.PathLike[str], role: str = "output") -> Path:
    """`path` made absolute, through any links, once it is clear that a file can be put there."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"the {role} must be a path, not {path!r}")
    if "://" in os.fspath(path):
        raise InputError(
            f"the {role} {path} is a URL, and cannot be replaced in one step: "
            "write to a local or mounted file system, and upload the result"
        )
    if os.fspath(path) == "-":
        raise InputError(f"the {role} cannot go to standard output: name a file")
    try:
        given = Path(os.path.expanduser(path))
        if given.exists() and not (given.is_file() or given.is_dir()):
            raise InputError(f"the {role} {path} is a device or a pipe: name a file")
        target = Path(os.path.realpath(given))
        if not target.parent.is_dir():
            raise InputError(f"the folder of the {role}, {target.parent}, is absent: create it")
    except OSError as error:
        raise InputError(f"cannot use {path} as the {role}: {error.strerror}") from error
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise InputError(f"the folder of the {role}, {target.parent}, is read-only: pick another")
    if role != "state" and is_state(target):
        raise InputError(f"the {role} {path} is a state file, which would be lost: name another")
    return target


@contextlib.contextmanager
def whole_file(path: str | os.PathLike[str], role: str = "output") -> Iterator[Path]:
    """Give a temporary path to write to, which replaces `path` if the block ends well."""
    target = writable_path(path, role)
    if target.is_dir():
        raise InputError(f"the {role} {path} is a folder: name a file")
    with scratch_folder(target) as folder:
        draft = folder / draft_name(target)
        yield draft
        publish((draft, target))


def draft_name(target: Path) -> str:
    """A name with the same ending, for writers that go by it."""
    return f"draft{target.suffix}"


def publish(*moves: tuple[Path, Path]) -> None:
    """Put finished drafts in place, in order, each in a step that a power cut cannot halve.

    All are on the disk before the first moves, so a disk that fills up changes none.
    """
    for draft, _ in moves:
        for path in (*draft.iterdir(), draft) if draft.is_dir() else (draft,):
            sync(path)
    for draft, target in moves:
        if draft.is_dir() == target.is_dir():
            with contextlib.suppress(OSError):
                shutil.copymode(target, draft)
        if draft.is_dir() and target.exists():
            _swap(draft, target)
        else:
            draft.replace(target)
        sync(target.parent)


def _swap(draft: Path, target: Path) -> None:
    """Trade places. Where the system cannot do that in one step, `target` is briefly absent."""
    here = -100
    exchange = 2
    with contextlib.suppress(AttributeError, OSError, TypeError):
        rename = ctypes.CDLL(None).renameat2
        if rename(here, os.fsencode(draft), here, os.fsencode(target), exchange) == 0:
            return
    aside = target.rename(draft.with_name("replaced"))
    try:
        draft.rename(target)
    except BaseException:
        aside.rename(target)
        raise


def sync(path: Path) -> None:
    """Wait until a file, or the list of names in a folder, is on the disk."""
    is_folder = path.is_dir()
    # Windows and some network file systems cannot sync a folder.
    with contextlib.suppress(OSError) if is_folder else contextlib.nullcontext():
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Writeback:
    """Sends a growing file to the disk as it is written, so that little is left for `sync`."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._sent = 0

    def start(self) -> None:
        """Start on the bytes that have been added, if they are many, and do not wait for them."""
        # On Linux, this advice starts the writing. Nothing depends on its being followed.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            size = os.fstat(self._file.fileno()).st_size
            if size - self._sent >= _WRITEBACK_BYTES:
                sent = self._sent
                self._sent = size
                os.posix_fadvise(self._file.fileno(), sent, size - sent, os.POSIX_FADV_DONTNEED)


@contextlib.contextmanager
def scratch_folder(target: Path) -> Iterator[Path]:
    """A hidden folder beside `target`, removed afterwards.

    A killed run cannot remove its own, so each run holds a lock in its folder and clears away
    those for the same target whose lock is free. Without locks, they are left.
    """
    prefix = f".rpe-fast-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}-"
    for other in target.parent.glob(prefix + "*"):
        with contextlib.suppress(OSError), try_lock(other / _IN_USE) as lock:
            if lock is Lock.HELD:
                shutil.rmtree(other)
    folder = Path(tempfile.mkdtemp(prefix=prefix, dir=target.parent))
    try:
        # If another run clears the folder away before it is locked, locking makes it again.
        with try_lock(folder / _IN_USE, wait=True):
            # Dask workers may run as other users: let in whoever may write beside the target.
            with contextlib.suppress(OSError):
                shutil.copymode(target.parent, folder)
            yield folder
    finally:
        # Renamed first, so that a worker that is still busy can add nothing more.
        with contextlib.suppress(OSError):
            folder = folder.rename(f"{folder}-ended")
        shutil.rmtree(folder, ignore_errors=True)
