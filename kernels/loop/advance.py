"""The one core operation: advance these series' states by these values.

Several series ride in the lanes. Each round takes every lane up to its next fit, so their fits fall
together, and a lane whose series has ended takes the next from the queue.
"""

from typing import NamedTuple

from rpe_fast.kernels.arrays import Floats, Ints
from rpe_fast.kernels.compiler.jit import inline, kernel
from rpe_fast.kernels.compiler.lanes import LANES, Vectors, get, put, splat, view
from rpe_fast.kernels.loop.feed import Rows, load_rows, store_results
from rpe_fast.kernels.loop.rounds import score_round
from rpe_fast.kernels.memory.context_records import ContextRecords, load_context, save_context
from rpe_fast.kernels.memory.records import NAN, clear, held_steps, load, save
from rpe_fast.kernels.memory.settings import MOST_STEPS, Settings
from rpe_fast.kernels.memory.workspace import (
    END,
    MEMORY_SIZE,
    PLACE,
    SERIES,
    STEPS,
    UNTIL_FIT,
    WAITED,
    Extras,
    Workspace,
)
from rpe_fast.kernels.score.start import forget


class StoredRecords(NamedTuple):
    """Each series' state before and after, ragged. No offsets means none given, or none wanted."""

    old: Floats
    old_offsets: Ints
    new: Floats
    new_offsets: Ints


@inline
def _slide(channel: Vectors, lane: int, held: int, distance: int) -> None:
    """Move the `held` entries before `channel[0]` of one lane later by `distance`."""
    for i in range(-1, -held - 1, -1):
        put(channel, i + distance, lane, get(channel, i, lane))
        put(channel, i, lane, NAN)


@inline
def _rewind(settings: Settings, work: Workspace, head: int) -> None:
    """Move the kept steps to the start of the table; from a head of 0, blank it."""
    for channel in range(settings.channels):
        for i in range(settings.max_train):
            work.history[channel, i] = (
                work.history[channel, head - settings.max_train + i] if head else splat(NAN)
            )


@kernel
def advance_series(
    settings: Settings,
    queue: Ints,
    offsets: Ints,
    rows: Rows,
    records: StoredRecords,
    contexts: ContextRecords,
    work: Workspace,
    extras: Extras | None,
) -> None:
    """Score the series in `queue`, whose rows lie at the places that `offsets` gives."""
    model = work.model
    cursors = work.cursors
    history = work.history
    taken = work.block.steps
    for i in range(MEMORY_SIZE):
        model.memory[i] = splat(0.0)
    for lane in range(LANES):
        cursors[lane, SERIES] = -1
    _rewind(settings, work, 0)
    head = settings.max_train
    queued = 0
    loaded = False
    while True:
        steps = -1
        for lane in range(LANES):
            if cursors[lane, SERIES] < 0 and queued < queue.size:
                series = queue[queued]
                queued += 1
                cursors[lane, SERIES] = series
                cursors[lane, WAITED] = 0
                cursors[lane, PLACE] = offsets[series]
                cursors[lane, END] = offsets[series + 1]
                put(model.memory, UNTIL_FIT, lane, -1.0)
                starts = records.old_offsets
                if starts.size and starts[series] < starts[series + 1]:
                    load(settings, records.old, starts[series], lane, model, view(history, 0, head))
                    loaded = True
                    if settings.context:
                        load_context(contexts, series, lane, work.context)
            own = -1
            if cursors[lane, SERIES] >= 0:
                own = load_rows(
                    settings, rows, cursors, lane, model.memory, view(history, 0, head), work.block
                )
            put(taken, 0, lane, max(own, 0))
            steps = max(steps, own)
        if steps < 0:
            return
        for lane in range(LANES):
            for step in range(int(get(taken, 0, lane)), steps):
                put(history, head + step, lane, NAN)
        for channel in range(1, settings.channels):
            for step in range(steps):
                history[channel, head + step] = splat(NAN)
        if settings.context and not rows.times.size:
            for step in range(steps):
                work.block.position[step] = model.memory[STEPS] + step

        loaded &= not score_round(settings, head, steps, loaded, work, extras)

        for lane in range(LANES):
            series = cursors[lane, SERIES]
            own = int(get(taken, 0, lane))
            if series < 0:
                continue
            store_results(settings, rows, cursors, lane, model.memory, work.block)
            now = view(history, 0, head + own)
            if cursors[lane, PLACE] == cursors[lane, END]:
                if records.new_offsets.size:
                    save(settings, records.new, records.new_offsets[series], lane, model, now)
                    if settings.context:
                        save_context(contexts, series, lane, work.context)
                clear(settings, lane, model, now)
                if settings.context:
                    forget(work.context, lane)
                cursors[lane, SERIES] = -1
            elif own < steps:
                for channel in range(settings.channels):
                    _slide(view(now, channel), lane, held_steps(settings, model, lane), steps - own)
        head += steps
        if head + MOST_STEPS > work.history_length:
            _rewind(settings, work, head)
            head = settings.max_train
