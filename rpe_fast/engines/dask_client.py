"""A run on a Dask cluster, from the client's side: plan, split by series, score, collect."""

import contextlib
import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from distributed import Client, KilledWorker, as_completed

from rpe_fast.batch.summary import Tally
from rpe_fast.engines import dask_tasks
from rpe_fast.errors import InputError
from rpe_fast.io.readers.parquet import READ_ERRORS
from rpe_fast.pipeline.increment import Increment, survey
from rpe_fast.pipeline.plan import Outcome, Plan, Request
from rpe_fast.pipeline.rows import Scan
from rpe_fast.pipeline.spill import SpillFile
from rpe_fast.state.file import SavedState
from rpe_fast.support.progress import Progress

Result = TypeVar("Result")

CONNECT_SECONDS = 10
_TASK_BYTES = 256_000_000
# Each slice writes a file for each part.
_MOST_SLICES, _MOST_PARTS = 256, 512
_log = logging.getLogger("rpe_fast")


def run(scheduler: str | Client, request: Request, progress: Progress) -> Outcome:
    """Have the workers write the request's drafts. The output's is a folder."""
    request = replace(request, sources=_absolute(request.sources))
    with _connected(scheduler) as client:
        job = _Job(client, request, progress)
        try:
            return job.run()
        except READ_ERRORS as error:
            job.call("Checking the input", dask_tasks.blame, request, error)
            raise
        except KilledWorker:
            raise ChildProcessError(
                "the same task died with several workers: see their logs, and lower --memory if "
                "they ran out of it"
            ) from None


@dataclass(frozen=True)
class _Job:
    client: Client
    request: Request
    progress: Progress

    def run(self) -> Outcome:
        if not self.client.nthreads():
            _log.warning("The cluster has no workers yet; waiting for one.")
        plan, notices = self.call("Opening the input", dask_tasks.make_plan, self.request)
        for level, message in notices:
            _log.log(level, message)
        increment = None
        if self.request.state is not None:
            slices = [(rows, plan) for rows in self._slices(plan.rows)]
            increment = Increment.of(plan, self.map("Reading", survey, slices))
        parts = self._score(plan, increment)
        tally = sum((part.tally for part in parts), Tally())
        self.call("Checking", Plan.check_finished, plan, tally)
        self.request.draft.mkdir()
        filled = [part for part in parts if part.tally.counts["rows"]] or parts[:1]
        for number, part in enumerate(filled):
            part.file.rename(self.request.draft / f"part-{number:05}.parquet")
        if increment is None or self.request.state_draft is None:
            return Outcome(tally, plan.columns, None)
        outcome = sum((part.outcome for part in parts), Counter[str]())
        if increment.is_saved(tally):
            file = self.call("Saving the state", dask_tasks.write_state, parts, increment, outcome)
            file.rename(self.request.state_draft)
        return Outcome(tally, plan.columns, increment.report(tally, outcome))

    def _score(self, plan: Plan, increment: Increment | None) -> list[dask_tasks.Part]:
        start = increment.start if increment else None
        size = plan.rows.nbytes + (start.nbytes if start else 0)
        count = min(self._task_count(size), _MOST_PARTS) if plan.columns.ids else 1
        rows = self._deal("Splitting the input", plan.rows, plan, count)
        states = self._deal("Splitting the state", start, plan, count) if start else [None] * count
        work = [(own, state, plan, increment) for own, state in zip(rows, states, strict=True)]
        return self.map("Scoring", dask_tasks.score, work)

    def _deal(
        self, label: str, rows: Scan | SavedState, plan: Plan, count: int
    ) -> Sequence[SpillFile | None]:
        dealt = self.map(label, dask_tasks.deal, [(own, plan, count) for own in self._slices(rows)])
        return [SpillFile.joined(spools) for spools in zip(*dealt, strict=True)]

    def _slices(self, rows: Scan | SavedState) -> Sequence[Scan | SavedState]:
        return rows.slices(min(self._task_count(rows.nbytes), _MOST_SLICES))

    def _task_count(self, size: int) -> int:
        threads: int = sum(self.client.nthreads().values())
        return max(2 * threads, size // _TASK_BYTES + 1)

    def call(self, label: str, task: Callable[..., Result], *arguments: Any) -> Result:
        return self.map(label, task, [arguments])[0]

    def map(
        self, label: str, task: Callable[..., Result], work: Iterable[tuple[Any, ...]]
    ) -> list[Result]:
        """Each task's result. Dask runs a task again if its worker dies before that is fetched."""
        futures = {
            self.client.submit(_Call(task, self.request, arguments), pure=False): index
            for index, arguments in enumerate(work)
        }
        results = {}
        try:
            with self.progress.stage(label, len(futures)):
                for future in as_completed(futures, loop=self.client.loop):
                    results[futures[future]] = future.result()
                    del futures[future]
                    self.progress.add(1)
        finally:
            for future in futures:
                future.release()
        return [results[index] for index in sorted(results)]


class _Call:
    """A task with its arguments, which Dask would otherwise search for futures and take apart."""

    def __init__(
        self, task: Callable[..., Any], request: Request, arguments: Sequence[Any]
    ) -> None:
        self.__name__ = f"rpe-fast-{task.__name__}"
        self._arguments: Sequence[Any] = (task, dask_tasks.VERSIONS, request.scratch, *arguments)

    def __call__(self) -> Any:
        return dask_tasks.checked(*self._arguments)


@contextlib.contextmanager
def _connected(scheduler: str | Client) -> Iterator[Client]:
    if isinstance(scheduler, Client) and not scheduler.asynchronous:
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(
            "scheduler (--scheduler) must be an address such as tcp://host:8786, or a Dask Client "
            f"that is not asynchronous, not {scheduler!r}"
        )
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}): check --scheduler"
        ) from None
    with contextlib.closing(client):
        yield client


def _absolute(sources: Any) -> Any:
    """The sources as a worker in another folder would name them."""
    if isinstance(sources, list | tuple | set | Iterator):
        return [_absolute(source) for source in sources]
    if not isinstance(sources, str | os.PathLike) or "://" in os.fsdecode(sources):
        return sources
    return os.path.abspath(os.path.expanduser(sources))
