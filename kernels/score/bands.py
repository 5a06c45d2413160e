"""The values between which a row's score stays within the threshold, found by bisection."""

from rpe_fast.kernels.compiler.jit import stage
from rpe_fast.kernels.compiler.lanes import Vec, maximum, minimum, splat, sqrt, where
from rpe_fast.kernels.memory.context import ALLOWED, ESTIMATE_SPREAD, EXPECTED, Context
from rpe_fast.kernels.score.rarity import score_value
from rpe_fast.kernels.tuning import Tuning

_RANGE = 1e9  # the limit is sought from the spread over this, to the spread times this
_HALVINGS = 26  # of the logarithm of that range, which leaves six digits


@stage
def band_limit(tuning: Tuning, context: Context, threshold: float, side: float) -> Vec:
    """The farthest value on one side of the expected one that would not be flagged."""
    row = context.row
    unit = minimum(maximum(row[ALLOWED], row[ESTIMATE_SPREAD]), 1e298)
    inside = splat(1.0 / _RANGE)
    outside = splat(_RANGE)
    for _ in range(_HALVINGS):
        middle = sqrt(inside * outside)
        flagged = score_value(tuning, context, row[EXPECTED] + side * middle * unit) > threshold
        inside = where(flagged, inside, middle)
        outside = where(flagged, middle, outside)
    limit: Vec = row[EXPECTED] + side * where(inside > 1.0 / _RANGE, inside, 0.0) * unit
    return limit
