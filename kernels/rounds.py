"""One round of Algorithm 1 in every lane: refit where it is due, then score a block of steps."""

from rpe_fast.kernels.context import start_context
from rpe_fast.kernels.estimate import estimate
from rpe_fast.kernels.fit import fit
from rpe_fast.kernels.jit import inline
from rpe_fast.kernels.lanes import (
    Mask,
    anywhere,
    largest,
    minimum,
    splat,
    sqrt,
    view,
    where,
)
from rpe_fast.kernels.projection import project
from rpe_fast.kernels.projector import least_leverage, prepare
from rpe_fast.kernels.repair import renew_limit
from rpe_fast.kernels.scale import reseed
from rpe_fast.kernels.settings import MOST_STEPS, Settings
from rpe_fast.kernels.steps import score_steps
from rpe_fast.kernels.workspace import (
    ERRORS,
    FITTED_ON,
    LEVEL,
    NOISE,
    RANK,
    SEEN,
    STEPS,
    UNTIL_FIT,
    Extras,
    Workspace,
)

NAN = float("nan")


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
        value, _ = estimate(
            settings, x, x, splat(-1.0), 0, count, wanted, work.model, work.projector, extras
        )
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
    After a first fit, the guard and the context learn from a rehearsal on the warm-up.
    """
    model, block, window = work.model, work.block, settings.window
    memory, now = model.memory, view(work.tape, SEEN, head)
    first = memory[FITTED_ON] == 0.0
    due = (block.steps[0] > 0.0) & (memory[UNTIL_FIT] == 0.0)
    memory[UNTIL_FIT] = where(due, settings.retrain_every, memory[UNTIL_FIT])
    due &= first | (memory[STEPS] <= settings.freeze_after)
    fitted = due
    if anywhere(due):
        fitted = fit(settings, now, due, model, work.trainer, extras)

    scoring = where(memory[FITTED_ON] > 0.0, block.steps[0], 0.0)
    for step in range(largest(scoring), steps):
        block.expected[step] = NAN
    if not anywhere(scoring > 0.0):
        return False
    count = (largest(memory[RANK]) + 1) & ~1
    if changed or anywhere(due):
        prepare(settings, model.basis, count, work.projector)
    if anywhere(fitted):
        noise = memory[NOISE]
        if settings.span < window:
            noise *= sqrt(1.0 + least_leverage(count, work.projector))
        reseed(memory, fitted, noise)
        if settings.context:
            start_context(memory, fitted & first, fitted, noise)
    if settings.repair and not settings.guard and anywhere(due):
        _seed_errors(settings, head, count, due & first, work, extras)
        errors = view(work.tape, ERRORS, head - settings.history)
        renew_limit(memory, errors, settings.history, due)

    if (settings.guard or settings.context) and anywhere(fitted & first):
        held = minimum(memory[STEPS], min(settings.history, MOST_STEPS))
        begins = where(fitted & first, window - 1.0 - held, 0.0)
        score_steps(settings, head, -largest(-begins), 0, begins, splat(0.0), count, work, extras)
    score_steps(settings, head, 0, largest(scoring), splat(0.0), scoring, count, work, extras)
    return True
