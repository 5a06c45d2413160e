"""Score a stretch of steps with the models as they are (Algorithm 1, step 2)."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Vec,
    Vectors,
    maximum,
    minimum,
    present,
    splat,
    sqrt,
    view,
    where,
)
from rpe_fast.kernels.memory.settings import HIGHEST_SCORE, Settings
from rpe_fast.kernels.memory.workspace import (
    ERRORS,
    HELD_SHIFT,
    LEVEL,
    MAGNITUDE,
    REPAIR_RUN,
    SEEN,
    SET_ASIDE,
    STEPS,
    Extras,
    Workspace,
)
from rpe_fast.kernels.projection.closed_form import project
from rpe_fast.kernels.projection.estimate import estimate
from rpe_fast.kernels.projection.flagged_first import project_flagged_first
from rpe_fast.kernels.projection.projector import least_leverage
from rpe_fast.kernels.repair.by_percentile import to_repair
from rpe_fast.kernels.repair.by_spread import guard
from rpe_fast.kernels.score.context import weigh
from rpe_fast.kernels.score.scale import deviation, judge

NAN = float("nan")
_STANDS_OUT = 1.5  # standard deviations of error that get a point dropped, under the guard


@inline
def _centre(now: Vectors, window: int, steps: int, level: Vec, centred: Vectors) -> None:
    """The windows that end at `now[0]` to `now[steps - 1]`, less the level."""
    for i in range(window - 1 + steps):
        centred[i] = now[i - window + 1] - level


@stage
def score_steps(
    settings: Settings,
    head: int,
    start: int,
    stop: int,
    begins: Vec,
    ends: Vec,
    count: int,
    work: Workspace,
    extras: Extras | None,
) -> None:
    """Take the steps from `start` to `stop`, counted from `head`; each lane, `begins` to `ends`.

    Results go to `work.block`. Steps before the head are a rehearsal, which only teaches.
    """
    model, block, projector, window = work.model, work.block, work.projector, settings.window
    memory, now = model.memory, view(work.tape, SEEN, head)
    _centre(view(now, 0, start), window, stop - start, memory[LEVEL], block.centred)
    if not settings.repair:
        project(settings, block.centred, stop - start, count, projector)
    usual = 1.0 / (1.0 + least_leverage(count, projector))
    for step in range(start, stop):
        live, x, slot = (begins <= step) & (ends > step), view(block.centred, step - start), 0
        seen, level, bar = now[step], memory[LEVEL], splat(-1.0)
        known, marks = live & present(seen), view(work.tape, SET_ASIDE, head + step - window + 1)
        # With repair, a window is not final until the step before it has been judged.
        if settings.guard:
            bar = _STANDS_OUT * deviation(memory)
            project_flagged_first(settings, x, marks, bar, memory[MAGNITUDE], count, projector)
        elif settings.repair:
            project(settings, x, 1, count, projector)
        else:
            slot = step - start
        value, leverage = estimate(
            settings, x, marks, bar, slot, count, live, model, projector, extras
        )

        residual, expected, held = x[window - 1] - value, value + level, memory[HELD_SHIFT]
        error, shown, doubt = abs(residual), abs(residual + held), splat(1.0)
        if settings.span < window:  # the estimate is less certain for each point that was dropped
            doubt = sqrt(maximum((1.0 + leverage) * usual, 1.0))
            error, shown = error / doubt, shown / doubt
        scale = judge(memory, error, maximum(abs(seen), abs(expected)), known)
        frozen = (memory[STEPS] + step >= settings.freeze_after) & (step >= 0)
        if settings.context:
            learning = known & ~(frozen & ((memory[REPAIR_RUN] > 0.0) | (abs(held) > 0.0)))
            score, unit = weigh(settings.weights, memory, seen, shown, scale, doubt, learning)
        else:
            score, unit = shown / scale, scale
        if step >= 0:
            block.expected[step] = where(live, expected - held + 0.0, NAN)
            block.score[step], block.scale[step] = minimum(score, HIGHEST_SCORE), unit * doubt

        if settings.guard:
            tape, room = view(work.tape, 0, head + step), settings.history + step
            if guard(settings, tape, room, expected, error / scale, live, frozen, memory):
                _centre(view(now, 0, step), window, stop - step, memory[LEVEL], x)
            x[window - 1] = now[step] - memory[LEVEL]
        elif settings.repair:
            repaired = to_repair(memory, error, known, settings.max_repair_run)
            now[step] = where(repaired, expected, seen)
            x[window - 1] = now[step] - level
            work.tape[ERRORS, head + step] = where(known, error, NAN)
