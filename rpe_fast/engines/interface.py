"""What the driver needs of an engine, and what an engine gives each task."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any, NamedTuple, Protocol, TypeVar

from rpe_fast.support.memory import Budget
from rpe_fast.support.progress import Progress

Result = TypeVar("Result")


class Worker(NamedTuple):
    """Where a task runs. What it opens on `resources` stays open until the job ends."""

    budget: Budget
    threads: int | None
    progress: Progress
    resources: ExitStack


class Engine(Protocol):
    """Runs tasks, on storage that they all share."""

    writes_folder: bool
    """Whether the output is a folder of parts, rather than one file in input order."""

    def task_count(self, nbytes: int) -> int:
        """Into how many tasks work on so many bytes should be split."""

    def map(
        self, label: str, task: Callable[..., Result], work: Iterable[tuple[Any, ...]]
    ) -> list[Result]:
        """`task(worker, *arguments)` for each tuple of `work`, in order."""
