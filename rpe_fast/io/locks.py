"""The system's locks on files, which end with their process."""

import contextlib
import errno
import uuid
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path

import filelock

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


class Lock(Enum):
    """What came of trying a lock."""

    HELD = auto()
    TAKEN = auto()
    UNSUPPORTED = auto()


@contextlib.contextmanager
def try_lock(path: Path, wait: bool = False) -> Iterator[Lock]:
    """Hold the system's lock on a file within the block, if that can be had."""
    lock = filelock.FileLock(path)
    result = _acquire(lock)
    if result is Lock.TAKEN and not _has_locks(path.parent):
        result = Lock.UNSUPPORTED
    elif result is Lock.TAKEN and wait:
        lock.acquire()
        result = Lock.HELD
    try:
        yield result
    finally:
        lock.release()


def _acquire(lock: filelock.BaseFileLock) -> Lock:
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        return Lock.TAKEN
    except NotImplementedError:
        return Lock.UNSUPPORTED
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return Lock.UNSUPPORTED
    return Lock.HELD


def _has_locks(folder: Path) -> bool:
    """Whether a new file can be locked. Older versions of filelock report any failure as taken."""
    probe = filelock.FileLock(folder / f".{uuid.uuid4().hex}.lock")
    try:
        return _acquire(probe) is Lock.HELD
    finally:
        probe.release()
        Path(probe.lock_file).unlink(missing_ok=True)
