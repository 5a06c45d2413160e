"""The core operation behind every entry point: advance these series' states by these values."""

from collections.abc import Callable

import numpy as np

from rpe_fast.core.fleet import Fleet, Scores
from rpe_fast.core.records import Records, States
from rpe_fast.core.registry import INPUT_STAGES, result_types, stages_for
from rpe_fast.core.stage import Run
from rpe_fast.kernels.arrays import Floats, Skips
from rpe_fast.options import Options
from rpe_fast.support.threads import thread_count


def advance(
    options: Options,
    fleet: Fleet,
    states: States | None = None,
    *,
    keep_state: bool = False,
    threads: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> tuple[Scores, States | None]:
    """Score the fleet's rows from the given states, which are left unchanged.

    Returns the new states too if `keep_state`. `progress` is called, from any thread, with each
    count of rows that has been scored.
    """
    scores = _blank_scores(options, fleet)
    run = Run(options, fleet, scores, keep_state, thread_count(threads), progress)
    series = len(fleet.offsets) - 1
    stages = [
        stage(run, (states or {}).get(stage.name) or Records.empty(series, stage.dtype))
        for stage in stages_for(options)
    ]
    for stage in stages:
        stage.prepare()
    for stage in reversed(stages):
        stage.finish()
    if not keep_state:
        return scores, None
    return scores, {stage.name: stage.records() for stage in stages if stage.version}


def model_input(options: Options, fleet: Fleet) -> tuple[Floats, Skips]:
    """What the model of a new fleet would see: a value for each row, and a skip for each place."""
    scores = Scores({}, np.zeros(len(fleet.offsets) - 1, np.int64))
    run = Run(options, fleet, scores, False, 1, None)
    for stage in INPUT_STAGES:
        if stage.is_used(options):
            stage(run, Records.empty(len(run.steps), stage.dtype)).prepare()
    skips = np.zeros(run.offsets[-1], np.int32)
    for task, own in run.skips.items():
        skips[run.offsets[task.start] : run.offsets[task.stop]] = own
    return run.values, skips


def _blank_scores(options: Options, fleet: Fleet) -> Scores:
    types = result_types(options)
    rows = len(fleet.values)
    # The floats lie in one piece, which the allocator reuses from call to call without page faults.
    floats = iter(np.empty((list(types.values()).count(np.float64), rows)))
    columns = {
        name: next(floats) if dtype is np.float64 else np.empty(rows, dtype)
        for name, dtype in types.items()
    }
    return Scores(columns, np.zeros(len(fleet.offsets) - 1, np.int64))
