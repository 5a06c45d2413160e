"""How many threads to use, and running tasks on them."""

import contextlib
import functools
import math
import numbers
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from rpe_fast.errors import InputError

MAX_THREADS = 1024

Task = TypeVar("Task")
Result = TypeVar("Result")


def _quota(folder: Path) -> float:
    """The CPUs that one control group may use, under either version of control groups."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = " ".join((folder / name).read_text() for name in names).split()
            if int(quota) > 0:
                return int(quota) / int(period)
    return math.inf


def usable_cpus(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> int:
    """The CPUs that this process may use, by its affinity and its container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cpus = len(affinity(0)) if affinity else os.cpu_count() or 1
    groups = {Path()}
    with contextlib.suppress(OSError):
        for line in membership.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {group, *group.parents}
    quotas = (_quota(mount / group) for mount in (root, root / "cpu") for group in groups)
    return max(1, int(min(cpus, *quotas)))


_usable_cpus = functools.cache(usable_cpus)


def thread_count(threads: int | None) -> int:
    """The threads asked for, or as many as there are usable CPUs."""
    if threads is None:
        return _usable_cpus()
    is_whole = isinstance(threads, numbers.Integral) and not isinstance(threads, bool)
    if not is_whole or not 1 <= threads <= MAX_THREADS:
        raise InputError(
            f"threads (--threads) must be a whole number from 1 to {MAX_THREADS}, not {threads!r}"
        )
    return int(threads)


def run_tasks(work: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> list[Result]:
    """`work` on each task. An error or an interrupt cancels the tasks that have not begun.

    These are plain threads over kernels that release the GIL. Numba's own pools abort under a
    fork or with concurrent callers.
    """
    if threads == 1 or len(tasks) <= 1:
        return [work(task) for task in tasks]
    pool = ThreadPoolExecutor(min(threads, len(tasks)), thread_name_prefix="rpe-fast")
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)
