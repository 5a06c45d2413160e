"""Which way to score some rows within a memory budget, and which to try when that one stops."""

from enum import Enum, auto
from typing import NamedTuple


class Strategy(Enum):
    """A way to score rows. All give the same results."""

    STREAM = auto()
    """In batches in input order, with each series' state carried from one to the next."""
    WHOLE = auto()
    """As one batch."""
    BY_SERIES = auto()
    """Split on disk into parts that share no series."""
    BY_TIME = auto()
    """Split on disk into spans of time, which are scored in order."""


class Stop(Enum):
    """Why a strategy could not finish."""

    OUT_OF_ORDER = auto()
    """A series went back in time before rows that had been scored."""
    TOO_MANY_SERIES = auto()
    """The series' states outgrew the budget."""


class Situation(NamedTuple):
    """What is known of some rows before they are scored."""

    rows_fit: bool
    """One batch can hold them all."""
    state_fits: bool = True
    """The saved state of their series fits in memory."""
    is_part: bool = False
    """They come from a split, so a stream has failed on them before."""
    skewed: bool = False
    """Splitting by series will not make them fewer: most are of one series."""


def next_strategy(
    situation: Situation, tried: Strategy | None = None, reason: Stop | None = None
) -> Strategy:
    """The cheapest strategy that is left, after `tried` stopped for `reason`."""
    if not situation.state_fits:
        return Strategy.BY_SERIES
    if tried is None:
        return Strategy.WHOLE if situation.rows_fit and situation.is_part else Strategy.STREAM
    if tried is Strategy.STREAM and situation.rows_fit:
        return Strategy.WHOLE
    if reason is Stop.OUT_OF_ORDER and situation.skewed:
        return Strategy.BY_TIME
    return Strategy.BY_SERIES
