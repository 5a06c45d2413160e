"""The options as the kernels see them."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.structs import struct

EIGENVALUE, SINGULAR, FROBENIUS, NOISE, FIXED = range(5)
RANK_RULES = ("eigenvalue", "singular", "frobenius", "noise")

SIMPLE, ELEMENTWISE, COLUMNWISE = range(3)
ESTIMATORS = ("simple", "elementwise", "columnwise")

MOST_STEPS = 256  # in one round, however seldom the model is refitted
COLUMNS_AT_ONCE = 10  # a basis is stored with zero columns up to a multiple of this
WINDOWS_AT_ONCE = 3
HIGHEST_SCORE = 1e15
LARGEST_VALUE = 1e300  # values are clipped to this inside the model, so that sums stay finite


@inline
def padded(columns: int) -> int:
    """The columns that a basis of so many is stored in."""
    return max(-(-columns // COLUMNS_AT_ONCE), 1) * COLUMNS_AT_ONCE


class Weights(NamedTuple):
    """Of the kinds of evidence in a score with `context`. The accuracy benchmark varies them."""

    sharpness: float = 1.1
    rarity: float = 0.38
    short_level: float = 0.2
    long_level: float = 0.13
    novelty: float = 0.8
    recent: float = 2.7
    lasting: float = 8.0


@struct
class Settings(NamedTuple):
    """Plain numbers only: changing one of them never compiles anything."""

    window: int
    span: int  # the points of a window that are projected: all, or all but the newest
    outliers: int
    retrain_every: int
    history: int
    warmup: int
    freeze_after: int
    trim_share: float
    max_rank: int
    rank_rule: int
    estimator: int
    l1: bool
    center: bool
    shrink: bool
    repair: bool
    guard: bool  # repair goes by the spread
    max_repair_run: int
    tracks: int  # how many kinds of history a series keeps: see `workspace`
    side_history: int  # the steps that it keeps of the second kind
    context: bool
    weights: Weights
