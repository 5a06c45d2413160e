"""One round of Algorithm 1 in every lane: refit where it is due, then score a block of steps."""

from rpe_fast.kernels.estimate import estimate
from rpe_fast.kernels.fit import fit
from rpe_fast.kernels.jit import inline
from rpe_fast.kernels.lanes import (
    Mask,
    anywhere,
    largest,
    maximum,
    minimum,
    present,
    view,
    where,
)
from rpe_fast.kernels.projection import project
from rpe_fast.kernels.projector import prepare
from rpe_fast.kernels.repair import renew_limit, to_repair
from rpe_fast.kernels.scale import judge, reseed
from rpe_fast.kernels.settings import Settings
from rpe_fast.kernels.workspace import (
    ERRORS,
    FITTED_ON,
    LEVEL,
    RANK,
    SEEN,
    STEPS,
    UNTIL_FIT,
    Extras,
    Workspace,
)

NAN = float("nan")
HIGHEST_SCORE = 1e15


@inline
def _seed_errors(
    settings: Settings, head: int, count: int, first: Mask, work: Workspace, extras: Extras | None
) -> None:
    """Put the training points' own |residuals| on the tape of the lanes that had a first fit."""
    window, x, level = settings.window, work.block.centred, work.model.memory[LEVEL]
    held = minimum(work.model.memory[STEPS], settings.history)
    for back in range(largest(where(first, held, 0.0)), window - 1, -1):
        for i in range(window):
            x[i] = work.tape[SEEN, head - back + i] - level
        wanted, newest = first & (held >= back), head - back + window - 1
        project(settings, x, 1, count, work.projector)
        value, _ = estimate(settings, x, 0, count, wanted, work.model, work.projector, extras)
        work.tape[ERRORS, newest] = where(
            wanted, abs(x[window - 1] - value), work.tape[ERRORS, newest]
        )


@inline
def score_round(
    settings: Settings, head: int, steps: int, changed: bool, work: Workspace, extras: Extras | None
) -> bool:
    """Score the steps that lie on the tape from `head` on, into `work.block`.

    A lane is due a fit when its count of steps until the next is 0. `changed` says that a model
    has been loaded and not yet prepared. Returns whether any lane had a model to score with.
    """
    model, block, window = work.model, work.block, settings.window
    memory, now = model.memory, view(work.tape, SEEN, head)
    first = memory[FITTED_ON] == 0.0
    due = (block.steps[0] > 0.0) & (memory[UNTIL_FIT] == 0.0)
    memory[UNTIL_FIT] = where(due, settings.retrain_every, memory[UNTIL_FIT])
    due &= first | (memory[STEPS] <= settings.freeze_after)
    if anywhere(due):
        reseed(memory, fit(settings, now, due, model, work.trainer, extras))

    scoring = where(memory[FITTED_ON] > 0.0, block.steps[0], 0.0)
    for step in range(largest(scoring), steps):
        block.expected[step] = NAN
    if not anywhere(scoring > 0.0):
        return False
    count = (largest(memory[RANK]) + 1) & ~1
    if changed or anywhere(due):
        prepare(settings, model.basis, count, work.projector)
    if settings.repair and anywhere(due):
        _seed_errors(settings, head, count, due & first, work, extras)
        errors = view(work.tape, ERRORS, head - settings.history)
        renew_limit(memory, errors, settings.history, due)

    level, centred = memory[LEVEL], block.centred
    for i in range(window - 1 + steps):
        centred[i] = now[i - window + 1] - level
    if not settings.repair:
        project(settings, centred, largest(scoring), count, work.projector)
    for step in range(largest(scoring)):
        live, x, slot = scoring > step, view(centred, step), step
        known = live & present(now[step])
        if settings.repair:  # a window is not final until the step before it has been judged
            project(settings, x, 1, count, work.projector)
            slot = 0
        value, _ = estimate(settings, x, slot, count, live, model, work.projector, extras)
        error, expected = abs(x[window - 1] - value), value + level
        scale = judge(memory, error, maximum(abs(now[step]), abs(expected)), known)
        block.expected[step] = where(live, expected + 0.0, NAN)
        block.score[step], block.scale[step] = minimum(error / scale, HIGHEST_SCORE), scale
        if settings.repair:
            repaired = to_repair(memory, error, known, settings.max_repair_run)
            now[step] = where(repaired, expected, now[step])
            x[window - 1] = now[step] - level
            work.tape[ERRORS, head + step] = where(known, error, NAN)
    return True
