"""The engine of a Dask cluster, whose workers share storage with the client."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import polars as pl
from distributed import Client, KilledWorker, as_completed, get_worker
from distributed.client import ClosedClientError
from distributed.comm.core import CommClosedError

from rpe_fast.engines import tasks
from rpe_fast.engines.interface import Engine, Result, Worker
from rpe_fast.errors import InputError, TemporaryError
from rpe_fast.io.readers.parquet import READ_ERRORS
from rpe_fast.pipeline.request import Request
from rpe_fast.support.memory import Budget
from rpe_fast.support.progress import Progress
from rpe_fast.version import __version__

CONNECT_SECONDS = 10
# Tasks route rows by Polars' hash, which differs between its versions.
VERSIONS = f"rpe-fast {__version__} and Polars {pl.__version__}"
_TASK_BYTES = 256_000_000
_LOST = (CommClosedError, ClosedClientError, CancelledError, asyncio.CancelledError)
_log = logging.getLogger("rpe_fast")


@contextlib.contextmanager
def open_engine(scheduler: str | Client, request: Request, progress: Progress) -> Iterator[Engine]:
    """An engine on the cluster at an address, or of a client."""
    with _connected(scheduler) as client:
        engine = _Dask(client, request, progress)
        try:
            if not client.nthreads():
                _log.warning("The cluster has no workers yet; waiting for one.")
            yield engine
        except _LOST as error:
            raise TemporaryError(
                f"lost the Dask scheduler ({type(error).__name__}): run again once it is back"
            ) from None
        except READ_ERRORS as error:
            engine.map("Checking the input", tasks.diagnose, [(request, error)])
            raise
        except KilledWorker:
            raise ChildProcessError(
                "the same task died with several workers: see their logs, and lower --memory if "
                "they ran out of it"
            ) from None


@dataclass
class _Dask:
    client: Client
    request: Request
    progress: Progress
    writes_folder: bool = True

    def task_count(self, nbytes: int) -> int:
        threads: int = sum(self.client.nthreads().values())
        return max(2 * threads, nbytes // _TASK_BYTES + 1)

    def map(
        self, label: str, task: Callable[..., Result], work: Iterable[tuple[Any, ...]]
    ) -> list[Result]:
        """Dask runs a task again if its worker dies before the result is fetched."""
        futures = {
            self.client.submit(_Call(task, self.request, arguments), pure=False): index
            for index, arguments in enumerate(work)
        }
        results = {}
        try:
            with self.progress.stage(label, len(futures)):
                for future in as_completed(futures, loop=self.client.loop):
                    results[futures[future]], notices = future.result()
                    for level, message in notices:
                        _log.log(level, message)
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
        self._task = task
        self._request = request
        self._arguments = arguments
        self._versions = VERSIONS

    def __call__(self) -> tuple[Any, list[tuple[int, str]]]:
        """On a worker: the task's result, and the notices that it logged."""
        request = self._request
        if self._versions != VERSIONS:
            raise InputError(
                f"a worker has {VERSIONS}, but the client has {self._versions}: match them"
            )
        if not request.scratch.is_dir():
            raise InputError(
                f"a worker cannot see the output's folder, {request.scratch.parent}: the input, "
                "output and state must be on storage that every worker and the client mount at "
                "the same path"
            )
        host = get_worker()
        budget = Budget.within(request.memory, host.memory_manager.memory_limit)
        with _notices() as notices, contextlib.ExitStack() as resources:
            # The worker's own threads run tasks side by side.
            share = budget.share(host.state.nthreads)
            worker = Worker(share, request.threads or 1, Progress(shown=False), resources)
            result = self._task(worker, *self._arguments)
            resources.pop_all()  # Their files go with the scratch folder.
        return result, notices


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
        # An address that means nothing needs a person. One that does not answer may yet.
        raise (InputError if isinstance(error, ValueError) else TemporaryError)(
            f"cannot reach a Dask scheduler at {scheduler} ({error}): check --scheduler"
        ) from None
    with contextlib.closing(client):
        yield client


@contextlib.contextmanager
def _notices() -> Iterator[list[tuple[int, str]]]:
    """Hold back what this thread logs, for the client to show."""
    held: list[tuple[int, str]] = []
    thread = threading.get_ident()

    def hold(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            held.append((record.levelno, record.getMessage()))
        return record.thread != thread

    _log.addFilter(hold)
    try:
        yield held
    finally:
        _log.removeFilter(hold)
