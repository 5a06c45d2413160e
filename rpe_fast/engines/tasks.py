"""The steps of a job that touch rows. Rows travel through files, and a task returns their place.

Each attempt at a task writes files of its own, so one that died half way is never read. The state's
file format is imported where it is used, since a job with no state is spared loading PyArrow.
"""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from rpe_fast.batch.holding import Cutoffs
from rpe_fast.batch.summary import Tally
from rpe_fast.engines.interface import Worker
from rpe_fast.io.absent import absent_metadata
from rpe_fast.pipeline import partition
from rpe_fast.pipeline.absence import silent_series
from rpe_fast.pipeline.digest import Digest, digest
from rpe_fast.pipeline.earlier import Earlier, holds_same_rows
from rpe_fast.pipeline.increment import Increment, Keeper
from rpe_fast.pipeline.output import ShapedOutput
from rpe_fast.pipeline.plan import Plan
from rpe_fast.pipeline.relation import Relation
from rpe_fast.pipeline.request import Request
from rpe_fast.pipeline.row_groups import RowGroups
from rpe_fast.pipeline.rows import Cursor, Rows, Scan
from rpe_fast.pipeline.scoring import Scorer
from rpe_fast.pipeline.sizes import Sizes
from rpe_fast.pipeline.spill import SpillFile, new_file
from rpe_fast.pipeline.stream import Stream
from rpe_fast.state.header import Header, Role


class Part(NamedTuple):
    """A finished set of series: their output, their next state, and what became of each."""

    output: Path
    tally: Tally
    written: Tally
    state: Path | None
    series: Counter[str]


def make_plan(worker: Worker, request: Request) -> Plan:
    """Open the input. Converted files stay in the scratch folder."""
    return Plan.of(request, worker.budget, worker.resources)


def diagnose(worker: Worker, request: Request, error: BaseException) -> None:
    """Raise for the input file behind a failed read, or else the same error."""
    with request.open(RowGroups(worker.budget), request.saved_state()):
        raise error


def read_digest(worker: Worker, rows: Scan, plan: Plan) -> Digest:
    """Sum up a slice of the input."""
    return digest(rows, plan.columns, plan.saved.header.extent if plan.saved else None)


def make_increment(
    worker: Worker, plan: Plan, digests: list[Digest]
) -> tuple[Increment, Earlier | None]:
    """Relate the rows to the state, and to the output that they will replace."""
    increment = Increment.of(plan, Digest.joined(digests))
    return increment, Earlier.of(increment, worker.budget)


def find_silent(worker: Worker, increment: Increment) -> pl.DataFrame | None:
    """The state's series that are overdue, for the output's metadata."""
    return silent_series(increment)


def split(worker: Worker, rows: Rows, plan: Plan, parts: int) -> list[SpillFile]:
    """Split a slice of the input, or of the state, by series."""
    blocks = Cursor(rows.chunks()).blocks(worker.budget.block, partition.ROUTING_BYTES)
    if isinstance(rows, Scan):
        blocks = partition.checked(blocks, plan.columns, rows.first_row)
    route = partition.by_series(plan.columns.ids, parts, seed=0)
    return partition.split(blocks, route, plan.request.scratch)


def score(
    worker: Worker,
    rows: Rows,
    start: Rows | None,
    plan: Plan,
    increment: Increment | None,
    earlier: Earlier | None,
    silent: pl.DataFrame | None,
) -> Part:
    """Score one part into a file, and write its series' next state if that can be of use."""
    request = plan.request
    file = new_file(request.scratch)
    sink = plan.sink(file, worker.budget)
    sink = replace(sink, metadata=sink.metadata | absent_metadata(silent))
    output = ShapedOutput(sink, plan, earlier)
    sizes = Sizes(plan.columns, request.options, worker.budget)
    cutoffs = increment.cutoffs if increment else Cutoffs()
    stream = Stream(sizes, worker.threads, worker.progress, cutoffs)
    state = None
    keeper = None
    with contextlib.ExitStack() as stack:
        if increment is not None and increment.may_save and request.state_draft is not None:
            from rpe_fast.state.file import StateWriter

            state = new_file(request.state_draft.parent)
            writer = stack.enter_context(StateWriter(state))
            keeper = Keeper(increment, writer.append)
        with worker.progress.stage("Scoring", rows.height * len(plan.columns.values)):
            scorer = Scorer(stream, request.scratch, keeper)
            tally = scorer.score(rows, start, output.open)
        if keeper is not None:
            writer.finish(keeper.increment.header(keeper.counts))
    return Part(file, tally, output.tally(tally), state, keeper.counts if keeper else Counter())


def check_finished(worker: Worker, plan: Plan, tally: Tally) -> None:
    """Refuse what shows only once all the rows have been read."""
    plan.check_finished(tally)


def keeps_output(
    worker: Worker, increment: Increment, earlier: Earlier | None, tally: Tally, written: Tally
) -> bool:
    """Whether the old output stays: the run has scored nothing, and that has the same rows."""
    if increment.relation is Relation.SEEN:
        return increment.plan.request.target.exists() and holds_same_rows(increment)
    if earlier is None or increment.has_news(tally):
        return False
    if written.counts["unknown"]:
        raise earlier.refusal("holds results for their span of time")
    return True


def join_states(worker: Worker, parts: Sequence[Path], header: Header) -> Path:
    """Join the parts' states in one file beside them."""
    from rpe_fast.state.file import StateWriter, read_state

    path = new_file(parts[0].parent)
    with StateWriter(path) as writer:
        for part in parts:
            saved = read_state(part)
            for role in Role:
                for frame in saved.only(role).chunks():
                    writer.append(frame, role)
        writer.finish(header)
    return path
