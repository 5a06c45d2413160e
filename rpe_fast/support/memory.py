"""The memory limit, and how it is shared out among batches, state and buffers."""

import contextlib
import logging
import math
import numbers
import os
import re
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from rpe_fast.errors import InputError

# Python, NumPy, Numba, Polars and PyArrow once loaded, and what each thread of Polars adds.
PROCESS_BYTES = 350_000_000
THREAD_BYTES = 4_000_000
# Below this, smaller batches would save nothing that could be measured.
LEAST_WORKING_BYTES = 32_000_000

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", re.I)
_log = logging.getLogger("rpe_fast")


@dataclass(frozen=True)
class Budget:
    """Shares of `working`, the bytes left for data once the process itself is loaded."""

    working: int

    @classmethod
    def within(cls, memory: int | None, allowed: int | None = None) -> "Budget":
        """The budget for a limit on the whole process; by default, half of what it is allowed."""
        limit = memory or (allowed or allowed_bytes()) // 2
        fixed = PROCESS_BYTES + THREAD_BYTES * pl.thread_pool_size()
        if memory is not None and limit < fixed + LEAST_WORKING_BYTES:
            _log.warning(
                f"--memory is less than the {(fixed + LEAST_WORKING_BYTES) / 1e6:.0f} MB that the "
                "program needs; using as little as it can."
            )
        return cls(max(limit - fixed, LEAST_WORKING_BYTES))

    def share(self, parts: int) -> "Budget":
        """The budget of one of several tasks that run side by side."""
        return Budget(max(self.working // parts, LEAST_WORKING_BYTES))

    @property
    def scoring(self) -> int:
        """For a batch and all the state in memory. The rest is for buffers and the allocators."""
        return self.working * 2 // 3

    @property
    def block(self) -> int:
        """For rows on their way into temporary files or out of them, which are copied twice."""
        return min(self.working // 8, 128_000_000)

    @property
    def row_group_in(self) -> int:
        """For a row group of the input, which is held both as stored and as decoded."""
        return self.working // 8

    @property
    def row_group_out(self) -> int:
        """For a row group of an output."""
        return min(self.working // (30 * pl.thread_pool_size() + 60), 64_000_000)


def size_of(frame: pl.DataFrame) -> int:
    """Bytes in a frame. Polars' own estimate leaves out the 16-byte view of each text."""
    views = sum(_views(column) for column in frame)
    return int(frame.estimated_size()) + 16 * views + frame.height


def _views(column: pl.Series) -> int:
    if isinstance(column.dtype, pl.Struct):
        return sum(_views(field) for field in column.struct.unnest())
    if isinstance(column.dtype, pl.List | pl.Array) and not column.dtype.inner.is_numeric():
        return _views(column.explode(empty_as_null=False))
    return len(column) if column.dtype in (pl.String, pl.Binary) else 0


def parse_size(size: int | str) -> int:
    """Bytes in a size such as 2GB (powers of 1,000), 512MiB (of 1,024) or a plain number."""
    amount = 0.0
    if isinstance(size, numbers.Real) and not isinstance(size, bool):
        amount = float(size)
    elif isinstance(size, str) and (found := _SIZE.fullmatch(size)):
        power = " kmgt".index((found[2] or " ").lower())
        amount = float(found[1]) * (1024 if found[3] else 1000) ** power
    if not 1 <= amount < math.inf:
        raise InputError(f"memory (--memory) must be a size such as 2GB or 512MiB, not {size!r}")
    return int(amount)


def allowed_bytes(root: Path = Path("/")) -> int:
    """The machine's memory, or the tightest limit of the control groups that hold this process."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _limit_files(root):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limits, default=8_000_000_000)


def _limit_files(root: Path) -> list[Path]:
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    files = []
    for line in lines:
        _, controllers, name = line.split(":", 2)
        for group in (Path(name.lstrip("/")), *Path(name.lstrip("/")).parents):
            if not controllers:
                files += [root / "sys/fs/cgroup" / group / f"memory.{x}" for x in ("max", "high")]
            elif "memory" in controllers.split(","):
                files.append(root / "sys/fs/cgroup/memory" / group / "memory.limit_in_bytes")
    return files
