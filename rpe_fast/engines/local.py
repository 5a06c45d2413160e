"""The engine of one machine: a single task at a time, which uses all the threads and memory."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from rpe_fast.engines.interface import Engine, Result, Worker
from rpe_fast.pipeline.request import Request
from rpe_fast.support.memory import Budget
from rpe_fast.support.progress import Progress


@contextlib.contextmanager
def open_engine(request: Request, progress: Progress) -> Iterator[Engine]:
    """An engine that runs tasks in this process."""
    with contextlib.ExitStack() as resources:
        yield _Local(Worker(Budget.within(request.memory), request.threads, progress, resources))


@dataclass
class _Local:
    worker: Worker
    writes_folder: bool = False

    def task_count(self, nbytes: int) -> int:
        return 1

    def map(
        self, label: str, task: Callable[..., Result], work: Iterable[tuple[Any, ...]]
    ) -> list[Result]:
        return [task(self.worker, *arguments) for arguments in work]
