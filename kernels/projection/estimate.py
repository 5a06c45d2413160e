"""The model's estimate of a window's newest point, by whichever projection that window needs."""

import math

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    LANES,
    Mask,
    Vec,
    Vectors,
    anywhere,
    get,
    present,
    put,
    view,
    where,
)
from rpe_fast.kernels.linalg.l1 import l1_fit
from rpe_fast.kernels.memory.extras import Extras
from rpe_fast.kernels.memory.projector import Projector, columns_from
from rpe_fast.kernels.memory.settings import Settings
from rpe_fast.kernels.memory.workspace import MAGNITUDE, RANK, Model
from rpe_fast.kernels.projection.masked import project_masked

_CANCELLATION = 1e3  # an outlier this many times the series' magnitude costs the quick way 3 digits


@stage
def _project_l1(
    span: int, x: Vectors, results: Vectors, model: Model, projector: Projector, extras: Extras
) -> None:
    """Overwrite `results[0]` with the ℓ1 estimate, in the lanes where `results[1]` is set."""
    for lane in range(LANES):
        rank = int(get(model.memory, RANK, lane))
        rows = 0
        if not get(results, 1, lane):
            continue
        for i in range(span):
            if not math.isnan(get(x, i, lane)):
                extras.values[rows] = get(x, i, lane)
                for k in range(rank):
                    extras.design[rows, k] = get(view(columns_from(projector, k), i), 0, lane)
                rows += 1
        if rows < min(2 * rank, span):
            continue
        l1_fit(extras.design, extras.values, rows, rank, extras.coefficients, extras.scratch)
        total = 0.0
        for k in range(rank):
            total += get(projector.tail, k, lane) * extras.coefficients[k]
        put(results, 0, lane, total)


@inline
def estimate(
    settings: Settings,
    x: Vectors,
    marks: Vectors,
    bar: Vec,
    step: int,
    count: int,
    wanted: Mask,
    model: Model,
    projector: Projector,
    extras: Extras | None,
) -> tuple[Vec, Vec]:
    """The estimate for the window `x` (less the level) and its leverage, in the lanes wanted.

    It starts from what `project` left for `step`, and spoils what it left for step 0.
    """
    value = projector.estimates[step]
    leverage = projector.leverages[step]
    reach = _CANCELLATION * (model.memory[MAGNITUDE] + abs(value))
    doubtful = wanted & ~(present(value) & (projector.picked[step, 0] <= reach + 1e-300))
    if anywhere(doubtful):
        careful, its_leverage = project_masked(settings, x, marks, bar, count, model, projector)
        value = where(doubtful, careful, value)
        leverage = where(doubtful, its_leverage, leverage)
    if extras is None:
        return value, leverage
    if settings.l1:
        results = projector.picked
        results[0] = value
        results[1] = where(wanted, 1.0, 0.0)
        _project_l1(settings.span, x, results, model, projector, extras)
        value = results[0]
    return value, leverage
