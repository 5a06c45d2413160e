"""All the memory that one thread works in. Its size depends on the settings, never on the data."""

from typing import NamedTuple

import numpy as np

from rpe_fast.kernels.arrays import Floats, Ints
from rpe_fast.kernels.compiler.jit import type_once
from rpe_fast.kernels.compiler.lanes import LANES, Vectors
from rpe_fast.kernels.linalg import l1
from rpe_fast.kernels.linalg.eigen import InverseIteration
from rpe_fast.kernels.linalg.hankel import LAGS_AT_ONCE
from rpe_fast.kernels.linalg.selection import PICKS_AT_ONCE
from rpe_fast.kernels.linalg.tridiagonal import Tridiagonal
from rpe_fast.kernels.memory.settings import (
    ELEMENTWISE,
    MOST_STEPS,
    SIMPLE,
    WINDOWS_AT_ONCE,
    Settings,
    padded,
)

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
    JUDGED,  # this and the rest are those of `context`: the weight of its running means, in rows
    LAST_VALUE,
    QUANTUM,  # the smallest change between two values; 0 before the first
    SURPRISE_RATE,  # of residuals over half the quantum
    SHOULDER_RATE,  # of residuals a little beyond Gaussian noise
    FAR_RATE,  # of residuals well beyond it
    RESIDUAL_RMS,
    SHORT_LEVEL,
    SHORT_RMS,  # of the distance from that level
    LONG_LEVEL,
    LONG_RMS,
    HIGHEST,  # the range of the values, which slowly closes in
    LOWEST,
    RECENT_EVIDENCE,
    LASTING_EVIDENCE,
    UNREST,  # the recent distance from the short level
    LAST_COUNT,  # this and the rest are those of `counter`
    LAST_TIME,
    TIME_UNIT,
    MEMORY_SIZE,
) = range(37)

# A lane's cursor: its series (-1 for none), the place of its next row, the place after its last,
# the empty steps already taken before the next row, and where the current round began.
SERIES, PLACE, END, WAITED, ROUND_PLACE, ROUND_WAITED = range(6)

# The tracks of the tape.
SEEN = 0  # the values as the model sees them; NaN where missing
ERRORS = 1  # |residual|, kept for repair by the percentile
SET_ASIDE = 1  # in its stead, for repair by the spread: the values that were repaired
HOLE = float("inf")  # on that track: the value was missing, and an estimate stands in for it


class Model(NamedTuple):
    """What is known of the series in each lane, apart from its history."""

    memory: Vectors
    basis: Vectors  # U, window by rank; a lane's columns are zero from its rank on
    ridge: Vectors  # noise over signal along each column: the prior for windows with holes


class Projector(NamedTuple):
    """What a projection needs, derived from the basis, and its scratch space."""

    basis: Vectors  # V: orthonormal on the projected points
    tail: Vectors  # t: the estimate of the newest point is t·a, for coefficients a of V
    weights: Vectors  # w = Vt: the same estimate as weights on the window
    complement: Vectors  # Q = I - VVᵀ, its lower triangle packed by rows
    estimates: Vectors  # this and the next two have a row for each window
    leverages: Vectors
    picked: Vectors  # the keys of the largest errors
    coefficients: Vectors
    keys: Vectors
    entries: Vectors  # of w and Q at the picks
    kept: Vectors
    system: Vectors


class Trainer(NamedTuple):
    """Scratch space for a fit."""

    series: Vectors  # trimmed, less the level, scaled near 1, zero where missing
    ordered: Vectors
    gram: Vectors
    pairs: Vectors
    form: Tridiagonal
    eigenvalues: Vectors
    iteration: InverseIteration
    vectors: Vectors


class Block(NamedTuple):
    """One round's inputs and results, a row for each step."""

    centred: Vectors  # the round's windows, less the level
    expected: Vectors
    score: Vectors
    scale: Vectors  # the residual that would score 1
    steps: Vectors  # one entry: how many of the round's steps each lane takes


class Workspace(NamedTuple):
    """A thread's memory. Nothing carries over from one call to the next."""

    tape: Vectors  # a row for each track, with time running along it; NaN where nothing is known
    tape_length: int
    model: Model
    projector: Projector
    trainer: Trainer
    block: Block
    cursors: Ints  # a row for each lane


class Extras(NamedTuple):
    """Scratch space for the rarer methods. Where it is None, they are not even compiled."""

    raw: Vectors
    errors: Vectors
    design: Floats
    values: Floats
    coefficients: Floats
    scratch: Floats


type_once(Workspace)


def allocate(settings: Settings) -> tuple[Workspace, Extras | None]:
    """A fresh workspace, and the extras if the settings call for them."""
    window, history = settings.window, settings.history
    most = padded(settings.max_rank)
    unknowns = max(settings.outliers, most)
    tape_length = 2 * (history + MOST_STEPS)
    work = Workspace(
        tape=Vectors(settings.tracks, tape_length),
        tape_length=tape_length,
        model=Model(Vectors(MEMORY_SIZE), Vectors(window, most), Vectors(most)),
        projector=Projector(
            basis=Vectors(window, most),
            tail=Vectors(most),
            weights=Vectors(window),
            complement=Vectors(window * (window + 1) // 2),
            estimates=Vectors(MOST_STEPS),
            leverages=Vectors(MOST_STEPS),
            picked=Vectors(
                MOST_STEPS, max(-(-settings.outliers // PICKS_AT_ONCE), 1) * PICKS_AT_ONCE
            ),
            coefficients=Vectors(WINDOWS_AT_ONCE, most),
            keys=Vectors(window),
            entries=Vectors(4, settings.outliers * (settings.outliers + 3) // 2 + 1),
            kept=Vectors(window),
            system=Vectors(unknowns + 2, unknowns),
        ),
        trainer=Trainer(
            series=Vectors(history + window + LAGS_AT_ONCE),
            ordered=Vectors(history + window + LAGS_AT_ONCE),
            gram=Vectors(window + LAGS_AT_ONCE, window | 1),
            pairs=Vectors(window + LAGS_AT_ONCE, window | 1),
            form=Tridiagonal.allocate(window),
            eigenvalues=Vectors(most),
            iteration=InverseIteration.allocate(window, most),
            vectors=Vectors(window, most),
        ),
        block=Block(
            centred=Vectors(window + MOST_STEPS + WINDOWS_AT_ONCE),
            expected=Vectors(MOST_STEPS),
            score=Vectors(MOST_STEPS),
            scale=Vectors(MOST_STEPS),
            steps=Vectors(1),
        ),
        cursors=np.zeros((LANES, 6), np.int64),
    )
    if settings.estimator == SIMPLE and not settings.l1:
        return work, None
    extras = Extras(
        raw=Vectors(history),
        errors=Vectors(history * (window if settings.estimator == ELEMENTWISE else 1)),
        design=np.zeros((window, most)),
        values=np.zeros(window),
        coefficients=np.zeros(most),
        scratch=np.zeros(l1.scratch_size(window, most)),
    )
    return work, extras
