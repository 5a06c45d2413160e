"""A job on any engine: plan it, split it by series, score the parts, and collect them."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import polars as pl

from rpe_fast.batch.summary import Tally
from rpe_fast.columns import Columns
from rpe_fast.engines import tasks
from rpe_fast.engines.interface import Engine, Result
from rpe_fast.pipeline.absence import warn_of
from rpe_fast.pipeline.earlier import Earlier
from rpe_fast.pipeline.increment import Increment
from rpe_fast.pipeline.notices import tell, tell_of_period
from rpe_fast.pipeline.plan import Plan
from rpe_fast.pipeline.request import Request
from rpe_fast.pipeline.rows import Rows
from rpe_fast.pipeline.spill import SpillFile

# Each slice writes a file for each part.
_MOST_SLICES = 256
_MOST_PARTS = 512


class Finished(NamedTuple):
    """What a job did. `state` is for the summary, and says whether a state draft was "saved"."""

    tally: Tally
    columns: Columns
    state: dict[str, Any] | None
    output_kept: bool
    """The old output is to stay, in place of the draft."""


def run(engine: Engine, request: Request) -> Finished:
    """Write the request's drafts."""
    plan = _call(engine, "Opening the input", tasks.make_plan, request)
    increment = None
    earlier = None
    silent = None
    if request.state is not None:
        slices = [(rows, plan) for rows in _slices(engine, plan.rows)]
        digests = engine.map("Reading", tasks.read_digest, slices)
        increment, earlier = _call(engine, "Reading", tasks.make_increment, plan, digests)
        silent = _call(engine, "Reading", tasks.find_silent, increment)
    parts = _score(engine, plan, increment, earlier, silent)
    tally = sum((part.tally for part in parts), Tally())
    written = sum((part.written for part in parts), Tally())
    _call(engine, "Checking", tasks.check_finished, plan, tally)
    _collect_output(engine, request, parts)
    if plan.period is not None:
        tell_of_period(plan, tally, written)
    if increment is None or request.state_draft is None:
        return Finished(written, plan.columns, None, output_kept=False)
    output_kept = _call(engine, "Checking", tasks.keeps_output, increment, earlier, tally, written)
    series = sum((part.series for part in parts), Counter[str]())
    if increment.is_saved(tally):
        states = [part.state for part in parts if part.state is not None]
        if len(states) > 1:
            header = increment.header(series)
            states = [_call(engine, "Saving the state", tasks.join_states, states, header)]
        states[0].rename(request.state_draft)
    tell(increment, written, series, output_kept)
    if silent is not None:
        written += Tally(examples={"silent": warn_of(silent, len(plan.columns.values))})
    return Finished(written, plan.columns, increment.report(tally, series), output_kept)


def _score(
    engine: Engine,
    plan: Plan,
    increment: Increment | None,
    earlier: Earlier | None,
    silent: pl.DataFrame | None,
) -> list[tasks.Part]:
    start = increment.start if increment else None
    nbytes = plan.rows.nbytes + (start.nbytes if start else 0)
    count = min(engine.task_count(nbytes), _MOST_PARTS) if plan.columns.ids else 1
    rows = _split(engine, "Splitting the input", plan.rows, plan, count)
    states = _split(engine, "Splitting the state", start, plan, count) if start else [None] * count
    work = [
        (own, state, plan, increment, earlier, silent)
        for own, state in zip(rows, states, strict=True)
    ]
    return engine.map("Scoring", tasks.score, work)


def _split(engine: Engine, label: str, rows: Rows, plan: Plan, count: int) -> Sequence[Rows | None]:
    if count == 1:
        return [rows]
    pieces = engine.map(label, tasks.split, [(own, plan, count) for own in _slices(engine, rows)])
    return [SpillFile.joined(spills) for spills in zip(*pieces, strict=True)]


def _collect_output(engine: Engine, request: Request, parts: list[tasks.Part]) -> None:
    if not engine.writes_folder:
        (whole,) = parts
        whole.output.rename(request.draft)
        return
    request.draft.mkdir()
    filled = [part for part in parts if part.written.counts["rows"]] or parts[:1]
    for number, part in enumerate(filled):
        part.output.rename(request.draft / f"part-{number:05}.parquet")


def _slices(engine: Engine, rows: Rows) -> Sequence[Rows]:
    count = min(engine.task_count(rows.nbytes), _MOST_SLICES)
    return [rows] if count == 1 else rows.slices(count)


def _call(engine: Engine, label: str, task: Callable[..., Result], *arguments: Any) -> Result:
    return engine.map(label, task, [arguments])[0]
