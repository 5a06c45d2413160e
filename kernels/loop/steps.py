"""Score a stretch of steps with the models as they are (Algorithm 1, step 2)."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    fma,
    maximum,
    minimum,
    present,
    registers,
    splat,
    sqrt,
    view,
    where,
)
from rpe_fast.kernels.memory.context import COUNT, LAST_EVIDENCE, PER_SHAPE, SHAPE, START_ROWS
from rpe_fast.kernels.memory.projector import Projector
from rpe_fast.kernels.memory.running import keep
from rpe_fast.kernels.memory.settings import HIGHEST_SCORE, Settings
from rpe_fast.kernels.memory.workspace import (
    ERRORS,
    HELD_SHIFT,
    LEVEL,
    MAGNITUDE,
    ROBUST_STEPS,
    SEEN,
    SET_ASIDE,
    STEPS,
    Extras,
    Workspace,
)
from rpe_fast.kernels.projection.closed_form import project
from rpe_fast.kernels.projection.estimate import estimate
from rpe_fast.kernels.projection.flagged_first import project_flagged_first
from rpe_fast.kernels.repair.by_percentile import to_repair
from rpe_fast.kernels.repair.by_spread import repair_by_spread
from rpe_fast.kernels.score.context import after_estimate, before_estimate
from rpe_fast.kernels.score.scale import deviation, update_scale
from rpe_fast.kernels.tuning import FLAG_SCORE, STANDS_OUT

NAN = float("nan")


@inline
def _centre(now: Vectors, window: int, steps: int, level: Vec, centred: Vectors) -> None:
    """The windows that end at `now[0]` to `now[steps - 1]`, less the level."""
    for i in range(window - 1 + steps):
        centred[i] = now[i - window + 1] - level


@inline
def _project_plainly(span: int, x: Vectors, lanes: Mask, projector: Projector) -> None:
    """In some lanes, estimate from the whole window, which takes only one product."""
    sums = registers()
    for k in range(4):
        sums[k] = projector.weights[k] * x[k] if k < span % 4 else splat(0.0)
    for i in range(span % 4, span, 4):
        for k in range(4):
            sums[k] = fma(projector.weights[i + k], x[i + k], sums[k])
    keep(projector.estimates, 0, lanes, (sums[0] + sums[1]) + (sums[2] + sums[3]))
    keep(projector.leverages, 0, lanes, projector.least_leverage[0])
    keep(projector.picked, 0, lanes, 0.0)


@inline
def _predict(
    settings: Settings,
    x: Vectors,
    marks: Vectors,
    slot: int,
    shape: Vec,
    count: int,
    live: Mask,
    work: Workspace,
    extras: Extras | None,
) -> tuple[Vec, Vec]:
    """The estimate of the newest point of the window `x`, and its leverage."""
    memory = work.model.memory
    bar = splat(-1.0)
    if settings.by_spread:
        bar = STANDS_OUT * deviation(memory) * shape
        robust = live & ((memory[ROBUST_STEPS] > 0.0) | (not settings.context))
        if anywhere(robust):
            project_flagged_first(settings, x, marks, bar, memory[MAGNITUDE], count, work.projector)
        _project_plainly(settings.span, x, ~robust, work.projector)
    elif settings.one_by_one:
        project(settings, x, 1, count, work.projector)
    slot = 0 if settings.one_by_one else slot
    return estimate(settings, x, marks, bar, slot, count, live, work.model, work.projector, extras)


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
    """Take the steps from `start` to `stop`, counted from `head`.

    A lane has a model from `begins` to `ends`. Results go to `work.block`. Steps before the head
    replay the warm-up, and only teach the scale and repair the history.
    """
    block = work.block
    window = settings.window
    memory = work.model.memory
    now = view(work.history, SEEN, head)
    _centre(view(now, 0, start), window, stop - start, memory[LEVEL], block.centred)
    if not settings.one_by_one:
        project(settings, block.centred, stop - start, count, work.projector)
    least = work.projector.least_leverage[0]
    usual = 1.0 / (1.0 + least)
    in_context = settings.context and start >= 0
    for step in range(start, stop):
        live = (begins <= step) & (ends > step)
        x = view(block.centred, step - start)
        value = now[step]
        level = memory[LEVEL]
        season = splat(0.0)
        shape = per_shape = splat(1.0)
        scaled = live & present(value)
        if in_context:
            season = before_estimate(
                settings, work.context, block.position[step], value, block.steps[0] > step
            )
            now[step] = value - season
            x[window - 1] = now[step] - level
            has_shape = present(value) & (work.context.memory[COUNT] >= START_ROWS)
            shape = where(has_shape, work.context.row[SHAPE], 1.0)
            per_shape = where(has_shape, work.context.row[PER_SHAPE], 1.0)
            scaled &= work.context.memory[LAST_EVIDENCE] <= FLAG_SCORE

        estimated = splat(0.0)
        leverage = splat(0.0)
        if anywhere(live):
            marks = view(work.history, SET_ASIDE, head + step - window + 1)
            estimated, leverage = _predict(
                settings, x, marks, step - start, shape, count, live, work, extras
            )
        residual = x[window - 1] - estimated
        expected = estimated + level
        held = memory[HELD_SHIFT]
        error = abs(residual)
        shown = abs(residual + held)
        stderr_ratio = splat(1.0)
        # The estimate is less certain for each point that was dropped.
        is_uncertain = (leverage > least) & (settings.span < window)
        if anywhere(is_uncertain):
            stderr_ratio = where(is_uncertain, sqrt((1.0 + leverage) * usual), 1.0)
            error /= stderr_ratio
            shown /= stderr_ratio
        error *= per_shape
        size = abs(expected) if settings.context else maximum(abs(now[step]), abs(expected))
        scale = update_scale(memory, error, size, scaled)

        frozen = (memory[STEPS] + step >= settings.freeze_after) & (step >= 0)
        if in_context:
            normal = expected - held + season
            frozen |= after_estimate(
                settings, work, step, value, normal, scale, stderr_ratio, live, frozen & live
            )
        elif step >= 0:
            block.expected[step] = where(live, expected - held + 0.0, NAN)
            block.score[step] = minimum(shown / scale, HIGHEST_SCORE)
            block.scale[step] = scale * stderr_ratio

        if settings.by_spread:
            history = view(work.history, 0, head + step)
            room = settings.max_train + step
            if repair_by_spread(
                settings, history, room, expected, error / scale, live, frozen, memory
            ):
                _centre(view(now, 0, step), window, stop - step, memory[LEVEL], x)
            x[window - 1] = now[step] - memory[LEVEL]
        elif settings.repair:
            known = live & present(value)
            repaired = to_repair(memory, error, known, settings.max_repair_run)
            now[step] = where(repaired, expected, now[step])
            x[window - 1] = now[step] - level
            work.history[ERRORS, head + step] = where(known, error, NAN)
