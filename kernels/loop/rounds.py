"""One round of Algorithm 1 in every lane: refit where it is due, then score a block of steps."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    largest,
    maximum,
    minimum,
    present,
    splat,
    sqrt,
    view,
    where,
)
from rpe_fast.kernels.fit.refit import fit
from rpe_fast.kernels.fit.training import REACH
from rpe_fast.kernels.loop.feed import check_interval
from rpe_fast.kernels.loop.steps import score_steps
from rpe_fast.kernels.memory.context import CALM_ROWS, HIGH_SPREAD, QUANTUM
from rpe_fast.kernels.memory.running import keep
from rpe_fast.kernels.memory.settings import MOST_STEPS, Settings
from rpe_fast.kernels.memory.workspace import (
    ERRORS,
    FITTED_AT,
    FITTED_ON,
    FITTED_SPREAD,
    LEVEL,
    MAGNITUDE,
    NOISE,
    RANK,
    SEEN,
    SET_ASIDE,
    STEPS,
    UNTIL_FIT,
    Extras,
    Workspace,
)
from rpe_fast.kernels.projection.closed_form import project
from rpe_fast.kernels.projection.estimate import estimate
from rpe_fast.kernels.projection.projector import least_leverage, prepare
from rpe_fast.kernels.repair.by_percentile import renew_limit
from rpe_fast.kernels.score.expectation import is_in_touch
from rpe_fast.kernels.score.scale import deviation, reseed
from rpe_fast.kernels.score.start import start_again
from rpe_fast.kernels.tuning import OUT_OF_DATE, REFIT_CHECKS, SPOILED_RATIO, STALE_RATIO

NAN = float("nan")


@inline
def _seed_errors(
    settings: Settings, head: int, count: int, first: Mask, work: Workspace, extras: Extras | None
) -> None:
    """Put the training points' own |residuals| in the history of the lanes that had a first fit."""
    window = settings.window
    x = work.block.centred
    level = work.model.memory[LEVEL]
    held = minimum(work.model.memory[STEPS], settings.max_train)
    for back in range(largest(where(first, held, 0.0)), window - 1, -1):
        for i in range(window):
            x[i] = work.history[SEEN, head - back + i] - level
        wanted = first & (held >= back)
        newest = head - back + window - 1
        project(settings, x, 1, count, work.projector)
        value, _ = estimate(
            settings, x, x, splat(-1.0), 0, count, wanted, work.model, work.projector, extras
        )
        work.history[ERRORS, newest] = where(
            wanted, abs(x[window - 1] - value), work.history[ERRORS, newest]
        )


@inline
def _column_count(memory: Vectors) -> int:
    """Even, and never 0: with no product at all, a NaN in a window would go unnoticed."""
    count: int = max((largest(memory[RANK]) + 1) & ~1, 2)
    return count


@stage
def _refit(
    settings: Settings, head: int, due: Mask, afresh: Mask, work: Workspace, extras: Extras | None
) -> None:
    """Fit and prepare the lanes that are due, and renew their scales; from nothing if `afresh`."""
    memory = work.model.memory
    now = view(work.history, SEEN, head)
    fitted = fit(settings, now, due, work.model, work.trainer, extras)
    count = _column_count(memory)
    noise = memory[NOISE]
    prepare(settings, work.model.basis, count, work.projector)
    if settings.span < settings.window:
        noise *= sqrt(1.0 + least_leverage(count, work.projector))
    reseed(memory, fitted, afresh, noise)
    keep(memory, FITTED_AT, fitted, memory[STEPS])
    keep(memory, FITTED_SPREAD, fitted, noise)
    # Absurd values that are long past must not leave the baseline deaf.
    known = work.context.memory
    reach = OUT_OF_DATE * maximum(memory[MAGNITUDE], known[QUANTUM])
    absurd = fitted & (known[HIGH_SPREAD] > reach) & (memory[MAGNITUDE] > 0.0)
    if anywhere(absurd):
        start_again(work.context, absurd)


@inline
def _needs_fit(settings: Settings, work: Workspace) -> Mask:
    """The lanes whose model had few values, is old, or makes other errors than it foresaw.

    A model that is still in touch with its series waits until an incident has left the history.
    """
    memory = work.model.memory
    spread = deviation(memory)
    foreseen = memory[FITTED_SPREAD]
    age = memory[STEPS] - memory[FITTED_AT]
    longest = REFIT_CHECKS * check_interval(settings)
    needs = (
        (age >= longest) | (spread > STALE_RATIO * foreseen) | (foreseen > SPOILED_RATIO * spread)
    )
    if settings.context:
        waits = (work.context.memory[CALM_ROWS] < settings.max_train) & is_in_touch(work.context)
        needs |= ~is_in_touch(work.context)
        needs &= ~waits | (age >= 2.0 * longest) | (foreseen == 0.0)
    return needs | (memory[FITTED_ON] < 0.9 * settings.max_train)


@inline
def _repair_first_window(settings: Settings, head: int, begins: Vec, work: Workspace) -> None:
    """No estimate reaches the values before `begins`. A wild one takes the value after it."""
    memory = work.model.memory
    reach = REACH * memory[MAGNITUDE]
    seen = view(work.history, SEEN, head)
    aside = view(work.history, SET_ASIDE, head)
    for step in range(-1, -largest(-begins) - settings.window, -1):
        early = (begins < 0.0) & (begins > step) & (begins - settings.window < step)
        wild = early & (abs(seen[step] - memory[LEVEL]) > reach) & (reach > 0.0)
        tame = where(abs(seen[step + 1] - memory[LEVEL]) <= reach, seen[step + 1], memory[LEVEL])
        aside[step] = where(wild, seen[step], aside[step])
        seen[step] = where(wild, tame, seen[step])


@inline
def _replay_warmup(
    settings: Settings, head: int, first: Mask, work: Workspace, extras: Extras | None
) -> None:
    """After a first fit, go over the warm-up, to learn the scale and to repair it.

    If anything was repaired, fit again without it.
    """
    memory = work.model.memory
    reach = min(settings.max_train, MOST_STEPS)
    begins = where(first, settings.window - 1.0 - minimum(memory[STEPS], reach), 0.0)
    start = -largest(-begins)
    if settings.by_spread:
        _repair_first_window(settings, head, begins, work)
    score_steps(settings, head, start, 0, begins, splat(0.0), _column_count(memory), work, extras)
    if settings.by_spread:
        marks = splat(0.0)
        for step in range(start - settings.window + 1, 0):
            marks += where(present(work.history[SET_ASIDE, head + step]), 1.0, 0.0)
        again = first & (marks > 0.0)
        if anywhere(again):
            _refit(settings, head, again, again, work, extras)


@inline
def score_round(
    settings: Settings, head: int, steps: int, changed: bool, work: Workspace, extras: Extras | None
) -> bool:
    """Score the steps that lie in the history from `head` on, into `work.block`.

    A lane is due a fit when its count of steps until the next is 0. `changed` says that a model
    has been loaded and not yet prepared. Returns whether any lane had a model to score with.
    """
    block = work.block
    memory = work.model.memory
    due = (block.steps[0] > 0.0) & (memory[UNTIL_FIT] == 0.0)
    is_mature = (memory[STEPS] >= settings.max_train) & settings.as_needed
    keep(memory, UNTIL_FIT, due, where(is_mature, check_interval(settings), settings.retrain_every))
    first = due & (memory[FITTED_ON] == 0.0)
    due &= first | (memory[STEPS] <= settings.freeze_after)
    if settings.as_needed:
        due &= _needs_fit(settings, work)
    if anywhere(due):
        _refit(settings, head, due, first, work, extras)
        if settings.repair and not settings.by_spread:
            _seed_errors(settings, head, _column_count(memory), first, work, extras)
            errors = view(work.history, ERRORS, head - settings.max_train)
            renew_limit(memory, errors, settings.max_train, due)
        if (settings.by_spread or settings.context) and anywhere(first):
            _replay_warmup(settings, head, first, work, extras)

    scoring = where(memory[FITTED_ON] > 0.0, block.steps[0], 0.0)
    has_model = anywhere(scoring > 0.0)
    stop = steps if settings.context else largest(scoring)
    for step in range(stop, steps):
        block.expected[step] = NAN
    count = _column_count(memory)
    if has_model and changed and not anywhere(due):
        prepare(settings, work.model.basis, count, work.projector)
    if stop:
        score_steps(settings, head, 0, stop, splat(0.0), scoring, count, work, extras)
    return bool(has_model)
