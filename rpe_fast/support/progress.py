"""How far a long run has come, on standard error."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import polars as pl

# Seconds before the first report, and between reports.
ON_TERMINAL = (1.0, 0.2)
IN_LOG = (10.0, 10.0)
_ERASE = "\r\x1b[K"


@dataclass
class _Stage:
    label: str
    total: int
    done: int = 0


class Progress:
    """One line that is redrawn on a terminal, or a line now and then in a log."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown and sys.stderr is not None
        self._redraws = self._shown and sys.stderr.isatty()
        delay, self._pause = ON_TERMINAL if self._redraws else IN_LOG
        self._started = time.monotonic()
        self._due = self._started + delay
        self._drawn = False
        self._stages: list[_Stage] = []
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def stage(self, label: str, total: int) -> Iterator[None]:
        """Count towards `total` within the block."""
        self._stages.append(_Stage(label, total))
        try:
            yield
        finally:
            self._stages.pop()
            if self._redraws and self._drawn and not self._stages:
                self._write(_ERASE)

    def mark(self) -> int:
        """How much of the innermost stage is done, for `rewind`."""
        return self._stages[-1].done

    def rewind(self, mark: int) -> None:
        """Take back what has been counted since a mark."""
        self._stages[-1].done = mark

    def counted(self, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """The same frames, counting their rows."""
        for frame in frames:
            yield frame
            self.add(frame.height)

    def add(self, count: int) -> None:
        """Count work done in the innermost stage, from any thread."""
        if not self._shown:
            return
        with self._lock:
            stage = self._stages[-1]
            now = time.monotonic()
            stage.done += count
            if now >= self._due:
                self._due = now + self._pause
                self._drawn = True
                share = min(stage.done / max(stage.total, 1), 1)
                line = f"{stage.label}: {share:.0%}, after {now - self._started:.0f} s"
                self._write(_ERASE + line if self._redraws else line + "\n")

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError):
            sys.stderr.write(text)
            sys.stderr.flush()
