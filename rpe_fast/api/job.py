"""Score files into a file: `score_file`, which the `score` command calls."""

import contextlib
import importlib.util
import os
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from time import perf_counter
from typing import Any

from rpe_fast.batch.period import Asked
from rpe_fast.batch.summary import Summary
from rpe_fast.columns import Names
from rpe_fast.engines import driver, local
from rpe_fast.engines.interface import Engine
from rpe_fast.errors import InputError
from rpe_fast.io import metadata, writing
from rpe_fast.io.readers.interface import ReadOptions
from rpe_fast.io.readers.source import Sources
from rpe_fast.io.writers.formats import csv_format
from rpe_fast.options import Options, choose_options
from rpe_fast.pipeline.request import Request, absolute
from rpe_fast.support.memory import parse_size
from rpe_fast.support.progress import Progress
from rpe_fast.support.threads import thread_count


def score_file(
    source: Sources,
    destination: str | os.PathLike[str],
    state: str | os.PathLike[str] | None = None,
    *,
    id: Names = None,
    time: str | None = None,
    value: Names = None,
    preset: str = "fleet",
    prefix: str = "",
    time_format: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    raw_text: bool = False,
    since: Any = None,
    until: Any = None,
    history: str | float | timedelta | None = None,
    lateness: str | float | timedelta | None = None,
    expire_after: str | float | timedelta | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    scheduler: Any = None,
    progress: bool = False,
    options: Options | None = None,
    **changes: Any,
) -> Summary:
    """Score every row of `source`, write it with its results to `destination`, and count them.

    This is the `score` command. The output appears whole or not at all.

    Args:
        source: A path, glob, folder or URL, or a list of them.
        destination: The Parquet or CSV file to write; with `scheduler`, a folder.
        state: A file that carries each series from run to run.
        id, time, value, preset, prefix, time_format, threads, options, **changes: As for `score`.
        separator, decimal, encoding: What a CSV file leaves ambiguous.
        sheet: The sheet of a workbook to read.
        raw_text: In CSV output, put no apostrophe before text that looks like a formula.
        since, until: Write only the rows in this range, after learning from earlier ones.
        history: How far before `since` to read, such as "14d" or "all".
        lateness: With `state`: rows this close to the newest are provisional, and may come again.
        expire_after: With `state`: drop the series that have been absent so long, such as "30d".
        memory: A limit for the process, such as "2GB".
        scheduler: The address or `Client` of a Dask cluster to run on.
        progress: Show progress on standard error.

    Example:
        >>> import pathlib, tempfile, rpe_fast
        >>> with tempfile.TemporaryDirectory() as name:
        ...     source = pathlib.Path(name, "in.csv")
        ...     _ = source.write_text("time,value\\n1,5.0\\n2,5.1\\n3,4.9\\n")
        ...     rpe_fast.score_file(source, pathlib.Path(name, "out.parquet"), since=2).rows
        2
    """
    started = perf_counter()
    preset, chosen = choose_options(preset, options, changes)
    state_path = None if state is None else writing.writable_path(state, "state")
    target = _output_path(destination, as_folder=scheduler is not None)
    if state_path is not None and target in (state_path, *state_path.parents):
        raise InputError(f"the state {state} is also the output: name another path")
    if expire_after is not None and state is None:
        raise InputError("expire_after (--expire-after) drops series from a state: add --state")
    if lateness is not None and state is None:
        raise InputError(
            "lateness (--lateness) holds rows back from a state: add --state, or score the period "
            "again with --since when its rows are final"
        )

    with contextlib.ExitStack() as stack:
        state_draft = None
        if state_path is not None:
            from rpe_fast.state.lock import locked

            stack.enter_context(locked(state_path))
            state_draft = stack.enter_context(writing.scratch_folder(state_path)) / "state"
        request = Request(
            sources=source if scheduler is None else absolute(source),
            target=target,
            draft=stack.enter_context(writing.scratch_folder(target)) / writing.draft_name(target),
            state=state_path,
            state_draft=state_draft,
            expire_after=None if expire_after is None else str(expire_after),
            lateness=None if lateness is None else str(lateness),
            asked=Asked(since, until, history),
            id=id,
            time=time,
            value=value,
            prefix=prefix,
            raw_text=raw_text,
            reading=ReadOptions(
                separator=separator,
                decimal=decimal,
                encoding=encoding,
                time_format=time_format,
                sheet=sheet,
            ),
            preset=preset,
            options=chosen,
            threads=None if threads is None else thread_count(threads),
            memory=None if memory is None else parse_size(memory),
        )
        with _engine(request, scheduler, Progress(progress)) as engine:
            finished = driver.run(engine, request)
        _publish(request, finished)
    summary = Summary.from_tally(
        finished.tally, finished.columns, perf_counter() - started, finished.state
    )
    return replace(summary, series=finished.tally.counts["series"] * len(finished.columns.values))


def _output_path(destination: str | os.PathLike[str], as_folder: bool) -> Path:
    target = writing.writable_path(destination)
    if csv_format(target) and as_folder:
        raise InputError(
            f"a cluster writes a folder of Parquet files, not {destination}: rename it"
        )
    if not as_folder and (target.is_dir() or os.fspath(destination).endswith(os.sep)):
        raise InputError(f"the output {destination} is a folder: name a file")
    for file in target.iterdir() if target.is_dir() else ():
        if not (file.match("part-*.parquet") and metadata.read_metadata(file)):
            raise InputError(
                f"the output folder {destination} would be replaced, but holds {file.name}, which "
                "rpe-fast did not write: name a new folder"
            )
    return target


def _engine(
    request: Request, scheduler: Any, progress: Progress
) -> contextlib.AbstractContextManager[Engine]:
    if scheduler is None:
        return local.open_engine(request, progress)
    if importlib.util.find_spec("distributed") is None:
        raise InputError("scheduler (--scheduler) needs Dask: install rpe-fast with its dask extra")
    from rpe_fast.engines import dask

    return dask.open_engine(scheduler, request, progress)


def _publish(request: Request, finished: driver.Finished) -> None:
    """The output goes first: a run that dies in between is simply run again from the old state."""
    moves = [] if finished.output_kept else [(request.draft, request.target)]
    if request.state and request.state_draft and finished.state and finished.state["saved"]:
        moves.append((request.state_draft, request.state))
    writing.publish(*moves)
