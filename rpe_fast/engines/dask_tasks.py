"""What Dask's workers do. Rows travel through shared storage, and a task returns only their place.

Each attempt at a task writes files of its own, so one that died half way is never read.
"""

import contextlib
import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import polars as pl
from distributed import get_worker

from rpe_fast.batch.summary import Tally
from rpe_fast.errors import InputError
from rpe_fast.pipeline import partition
from rpe_fast.pipeline.increment import Increment, Keeper
from rpe_fast.pipeline.plan import Plan, Request
from rpe_fast.pipeline.row_groups import RowGroups
from rpe_fast.pipeline.rows import Cursor, Scan
from rpe_fast.pipeline.scoring import Scorer
from rpe_fast.pipeline.spill import SpillFile, new_file
from rpe_fast.state.file import SavedState, StateWriter
from rpe_fast.support.memory import Budget
from rpe_fast.support.progress import Progress
from rpe_fast.version import __version__

Result = TypeVar("Result")
VERSIONS = f"rpe-fast {__version__} and Polars {pl.__version__}"


class Part(NamedTuple):
    """A finished set of series: their output, and their rows of the next state, new and old."""

    file: Path
    tally: Tally
    states: tuple[SpillFile, SpillFile]
    outcome: Counter[str]


def checked(task: Callable[..., Result], versions: str, scratch: Path, *arguments: Any) -> Result:
    """Run a task, on a worker that shares the client's storage and hashes ids as it does."""
    if versions != VERSIONS:
        raise InputError(f"a worker has {VERSIONS}, but the client has {versions}: match them")
    if not scratch.is_dir():
        raise InputError(
            f"a worker cannot see the output's folder, {scratch.parent}: the input, output and "
            "state must be on storage that every worker and the client mount at the same path"
        )
    return task(*arguments)


def make_plan(request: Request) -> tuple[Plan, list[tuple[int, str]]]:
    """The plan, and the notices logged on the way. Converted inputs stay in the scratch folder."""
    with _notices() as notices, contextlib.ExitStack() as on_failure:
        plan = Plan.of(request, _budget(request), on_failure)
        on_failure.pop_all()
    return plan, notices


def blame(request: Request, error: BaseException) -> None:
    """Raise for the input file behind a failed read, or else the same error."""
    with request.open(RowGroups(_budget(request)), request.saved_state()):
        raise error


def deal(rows: Scan | SavedState, plan: Plan, parts: int) -> list[SpillFile]:
    """Split a slice of the input, or of the state, by series."""
    blocks = Cursor(rows.chunks()).blocks(_budget(plan.request).block, partition.ROUTING_BYTES)
    if isinstance(rows, Scan):
        blocks = partition.checked(blocks, plan.columns, rows.first_row)
    route = partition.by_series(plan.columns.ids, parts, seed=0)
    return partition.deal(blocks, route, plan.request.scratch)


def score(
    rows: SpillFile, start: SpillFile | None, plan: Plan, increment: Increment | None
) -> Part:
    """Score one part into a Parquet file."""
    request, budget = plan.request, _budget(plan.request)
    file = new_file(request.scratch, ".parquet")
    states = SpillFile(new_file(request.scratch)), SpillFile(new_file(request.scratch))
    keeper = None
    if increment is not None and increment.may_save:
        keeper = Keeper(increment, lambda frame, previous: states[previous].append(frame))
    # The worker's own threads run the parts side by side.
    threads, quiet = request.threads or 1, Progress(shown=False)
    scorer = Scorer(plan.columns, request.options, threads, budget, request.scratch, quiet, keeper)
    tally = scorer.score(rows, start, plan.sink(file, budget).open)
    return Part(file, tally, states, keeper.outcome if keeper else Counter())


def write_state(parts: Sequence[Part], increment: Increment, outcome: Counter[str]) -> Path:
    """Join the parts' states in one file, beside the state's draft."""
    draft = increment.plan.request.state_draft
    assert draft is not None
    with StateWriter(path := new_file(draft.parent)) as writer:
        for part in parts:
            for previous, spool in enumerate(part.states):
                for frame in () if spool.empty is None else spool.chunks():
                    writer.append(frame, bool(previous))
        writer.finish(increment.header(outcome))
    return path


def _budget(request: Request) -> Budget:
    worker = get_worker()
    whole = Budget.within(request.memory, worker.memory_manager.memory_limit)
    return whole.share(worker.state.nthreads)


@contextlib.contextmanager
def _notices() -> Iterator[list[tuple[int, str]]]:
    """Hold back what this thread logs, for the client to show."""
    held: list[tuple[int, str]] = []
    log, thread = logging.getLogger("rpe_fast"), threading.get_ident()

    def hold(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            held.append((record.levelno, record.getMessage()))
        return record.thread != thread

    log.addFilter(hold)
    try:
        yield held
    finally:
        log.removeFilter(hold)
