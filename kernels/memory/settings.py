"""The options as the kernels see them."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.jit import inline
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.tuning import Tuning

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


@struct
class Calendar(NamedTuple):
    """What positions on the time axis mean. Each length is so many ticks plus so many rows."""

    day: float = 0.0  # in ticks; 0 where time is a plain count
    short_span: float = 0.0  # this and the next three are 0 for no such season
    short_rows: float = 0.0
    long_span: float = 0.0
    long_rows: float = 0.0
    adapt_span: float = 0.0  # this and the next are both 0 for the default
    adapt_rows: float = 0.0
    searches: bool = False  # for a period in the values
    changes_clock: bool = False  # perhaps, without the timestamps showing it


@struct
class Settings(NamedTuple):
    """Plain numbers only: changing one of them never compiles anything."""

    window: int
    span: int  # the points of a window that are projected: all, or all but the newest
    outliers: int
    retrain_every: int
    max_train: int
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
    by_spread: bool  # repair goes by the spread
    max_repair_run: int
    channels: int  # how many kinds of history a series keeps: see `workspace`
    side_history: int  # the steps that it keeps of the second kind
    context: bool
    one_by_one: bool  # a window is not final until the step before it has been scored
    as_needed: bool  # a model that still fits is kept
    score_after: int  # values before the first score, if the first fit is not sooner
    bands: bool
    threshold: float
    calendar: Calendar
    tuning: Tuning
