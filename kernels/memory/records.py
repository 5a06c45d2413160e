"""A series' state as one record of floats, and its way into and out of a lane.

A record is the model's memory; then, once the series has a window of steps, the ridge and the
basis column by column, `max_rank` of each; then the held history of each channel, oldest first.
An empty record is a new series.
"""

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import Vectors, get, put, view
from rpe_fast.kernels.memory.settings import Settings
from rpe_fast.kernels.memory.workspace import FITTED_ON, MEMORY_SIZE, STEPS, Model

NAN = float("nan")


@inline
def held_steps(settings: Settings, model: Model, lane: int) -> int:
    """How many steps of history a lane has."""
    return min(int(get(model.memory, STEPS, lane)), settings.max_train)


@stage
def load(
    settings: Settings, records: Floats, at: int, lane: int, model: Model, now: Vectors
) -> None:
    """Fill an empty lane from the record that starts at `at`. `now` is the history at its head."""
    for i in range(MEMORY_SIZE):
        put(model.memory, i, lane, records[at + i])
    at += MEMORY_SIZE
    held = held_steps(settings, model, lane)
    if held >= settings.window:
        for k in range(settings.max_rank):
            put(model.ridge, k, lane, records[at])
            for i in range(settings.window):
                put(view(model.basis, i), k, lane, records[at + 1 + i])
            at += settings.window + 1
    for channel in range(settings.channels):
        for i in range(held):
            put(view(now, channel), i - held, lane, records[at + i])
        at += held
        held = min(held, settings.side_history)


@stage
def save(
    settings: Settings, records: Floats, at: int, lane: int, model: Model, now: Vectors
) -> None:
    """Write a lane's record at `at`."""
    for i in range(MEMORY_SIZE):
        records[at + i] = get(model.memory, i, lane)
    at += MEMORY_SIZE
    held = held_steps(settings, model, lane)
    if held >= settings.window:
        for k in range(settings.max_rank):
            records[at] = get(model.ridge, k, lane) + 0.0
            for i in range(settings.window):
                records[at + 1 + i] = get(view(model.basis, i), k, lane) + 0.0
            at += settings.window + 1
    for channel in range(settings.channels):
        for i in range(held):
            records[at + i] = get(view(now, channel), i - held, lane)
        at += held
        held = min(held, settings.side_history)


@stage
def clear(settings: Settings, lane: int, model: Model, now: Vectors) -> None:
    """Leave a lane as a new series finds it, at a cost that follows what it held."""
    for channel in range(settings.channels):
        for i in range(held_steps(settings, model, lane)):
            put(view(now, channel), -1 - i, lane, NAN)
    if get(model.memory, FITTED_ON, lane):
        for k in range(settings.max_rank):
            put(model.ridge, k, lane, 0.0)
            for i in range(settings.window):
                put(view(model.basis, i), k, lane, 0.0)
    for i in range(MEMORY_SIZE):
        put(model.memory, i, lane, 0.0)
