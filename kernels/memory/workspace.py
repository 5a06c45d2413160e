"""All the memory that one thread works in. Its size depends on the settings, never on the data."""

from typing import NamedTuple

import numpy as np

from rpe_fast.kernels.arrays import Ints
from rpe_fast.kernels.compiler.lanes import LANES, Vectors
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.memory.context import Context, allocate_context
from rpe_fast.kernels.memory.extras import Extras as Extras
from rpe_fast.kernels.memory.extras import allocate_extras
from rpe_fast.kernels.memory.projector import Projector, allocate_projector
from rpe_fast.kernels.memory.settings import (
    MOST_STEPS,
    WINDOWS_AT_ONCE,
    Settings,
    padded,
)
from rpe_fast.kernels.memory.trainer import Trainer, allocate_trainer

# The entries of `Model.memory`. They open a stored record in this order, so add only at the end.
(
    STEPS,  # steps seen, absent ones included
    ROWS,  # rows seen during the warm-up
    VALUES,  # values seen during the warm-up
    FITTED_ON,  # values in the last fit; 0 before the first
    UNTIL_FIT,  # steps left before the next fit; -1 during the warm-up
    RANK,
    LEVEL,  # what was subtracted from the values
    MAGNITUDE,  # the largest training value, after trimming and less the level
    NOISE,  # root mean square of what the basis left of the training windows
    LAST_EXPECTED,  # of the last step, for a row that repeats its timestamp
    LAST_SCALE,
    REPAIR_LIMIT,  # residuals beyond it are repaired
    REPAIR_RUN,  # steps repaired in a row
    SPREAD,  # running mean of the clipped |residual|
    SPREAD_COUNT,  # the weight of that mean, in rows
    HOLE_RUN,  # steps missing in a row
    HELD_SHIFT,  # how far a frozen series has moved from the level of its model
    FITTED_AT,  # `STEPS` at the last fit
    FITTED_SPREAD,  # the spread that the last fit foresaw
    ROBUST_STEPS,  # steps for which the window still needs points left out
    MEMORY_SIZE,
) = range(21)

# A lane's cursor: its series (-1 for none), the place of its next row, the place after its last,
# the empty steps already taken before the next row, and where the current round began.
SERIES, PLACE, END, WAITED, ROUND_PLACE, ROUND_WAITED = range(6)

# The channels of the history.
SEEN = 0  # the values as the model sees them; NaN where missing
ERRORS = 1  # |residual|, kept for repair by the percentile
SET_ASIDE = 1  # in its stead, for repair by the spread: the values that were repaired
HOLE = float("inf")  # on that channel: the value was missing, and an estimate stands in for it


@struct
class Model(NamedTuple):
    """What is known of the series in each lane, apart from its history."""

    memory: Vectors
    basis: Vectors  # U, window by rank; a lane's columns are zero from its rank on
    ridge: Vectors  # noise over signal along each column: the prior for windows with holes


@struct
class Block(NamedTuple):
    """One round's inputs and results, a row for each step."""

    centred: Vectors  # the round's windows, less the level
    expected: Vectors
    score: Vectors
    scale: Vectors  # the residual that would score 1
    lower: Vectors
    upper: Vectors
    position: Vectors  # on the time axis; NaN for an absent step
    steps: Vectors  # one entry: how many of the round's steps each lane takes


@struct
class Workspace(NamedTuple):
    """A thread's memory. Nothing carries over from one call to the next."""

    history: (
        Vectors  # a row for each channel, with time running along it; NaN where nothing is known
    )
    history_length: int
    model: Model
    projector: Projector
    trainer: Trainer
    block: Block
    context: Context
    cursors: Ints  # a row for each lane


def allocate(settings: Settings) -> tuple[Workspace, Extras | None]:
    """A fresh workspace, and the extras if the settings call for them."""
    window = settings.window
    most = padded(settings.max_rank)
    history_length = 2 * (settings.max_train + MOST_STEPS)
    work = Workspace(
        history=Vectors(settings.channels, history_length),
        history_length=history_length,
        model=Model(Vectors(MEMORY_SIZE), Vectors(window, most), Vectors(most)),
        projector=allocate_projector(settings),
        trainer=allocate_trainer(settings),
        block=Block(
            centred=Vectors(window + MOST_STEPS + WINDOWS_AT_ONCE),
            expected=Vectors(MOST_STEPS),
            score=Vectors(MOST_STEPS),
            scale=Vectors(MOST_STEPS),
            lower=Vectors(MOST_STEPS),
            upper=Vectors(MOST_STEPS),
            position=Vectors(MOST_STEPS),
            steps=Vectors(1),
        ),
        context=allocate_context(),
        cursors=np.zeros((LANES, 6), np.int64),
    )
    return work, allocate_extras(settings)
