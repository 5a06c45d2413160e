"""The tables of the score with `context`: what a series remembers, and what a row works in."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpe_fast.kernels.compiler.lanes import Vectors
from rpe_fast.kernels.compiler.structs import struct

START_ROWS = 8  # the first rows, whose medians give a level, a spread and an interval to start from

# Each side of the spike, departure and shift terms keeps these fields: see `score.routine`.
SPIKE, DEPARTURE, SHIFT, TERMS = range(4)
PEAK, ROUTINE, RARE_EPISODES = range(3)
CURRENT, QUIET, HIGHEST_PEAK, SECOND_PEAK, EPISODE_FIELDS = range(5)
FREQUENT_EPISODES = RARE_EPISODES + EPISODE_FIELDS
ROUTINE_FIELDS = FREQUENT_EPISODES + EPISODE_FIELDS

# The entries of `Context.memory`, in the order of the baseline's stored record.
(
    COUNT,  # rows with a value
    LEARNED_ROWS,  # those that were in no incident
    LAST_POSITION,  # on the series' own clock: in ticks, or in steps where there is no time
    LAST_VALUE,
    GAP,  # steps since the last value
    INTERVAL,  # the usual distance between positions
    IRREGULARITY,  # the recent share of distances that are far from that
    DAY_ROWS,  # rows in a day, or in the period that stands in for one
    # The baseline: see `score.baseline`.
    LEVEL,
    LONG_LEVEL,
    LOW_SPREAD,  # of the departures, at the trough and at the top of the season
    HIGH_SPREAD,
    SPREAD_COUNT,
    LOWEST_SEASON,
    HIGHEST_SEASON,
    QUANTUM,  # the smallest change between two values; 0 before the first
    SURPRISE_RATE,  # of residuals over half the quantum
    # The two estimates of a row: see `score.expectation`.
    SHORT_LEVEL,
    SHORT_SPREAD,
    SHORT_LOSS,
    MODEL_LOSS,
    HAS_MODEL,
    LAST_SEASON,
    LAST_SLOPE,
    USUAL_BEND,
    REMOVES_SEASON,  # 1 once RPE sees the values less the season
    # The evidence: see `score.terms`.
    FAST_MEAN,
    SLOW_MEAN,
    FAST_SPREAD,
    SLOW_SPREAD,
    UPPER_TAIL,  # this and the next are the shares of residuals just beyond Gaussian noise
    LOWER_TAIL,
    HIGHEST,  # the range of the values, which slowly closes in
    LOWEST,
    FLOOR,  # the range of all the values so far, and whether each end has been met twice
    CEILING,
    FLOOR_HOLDS,
    CEILING_HOLDS,
    STUCK_RUN,
    STUCK_RECORD,
    RESIDUAL_RMS,
    DEPARTURE_RMS,
    LEVEL_RMS,
    RECENT_UNREST,
    LASTING_UNREST,
    # The incident under way: see `score.incident`.
    LAST_EVIDENCE,
    CALM_ROWS,
    STEADY_ROWS,  # since a change last outlasted the repair
    INCIDENT_ROWS,
    INCIDENT_START,
    INCIDENT_OFFSET,
    INCIDENT_SCATTER,
    INCIDENT_SEASON,  # this and the two before follow its newest rows
    INCIDENT_UNIT,  # the swing of the season when it began; 0 for none to speak of
    SEASON_SUM,  # this and the next four sum its rows in that unit
    DEPARTURE_SUM,
    SQUARE_SUM,
    PRODUCT_SUM,
    HELD_ROWS,
    OLD_GAIN,  # this and the next lead back to the baseline before the last accepted change
    OLD_OFFSET,
    OLD_UNTIL,
    # The seasons: see `seasonal`.
    ORIGIN,  # the position at which slot 0 starts
    FIRST_POSITION,
    SHORT_FREQUENCY,  # cycles for each unit of position; 0 for no such season
    LONG_FREQUENCY,
    SHORT_SLOTS,
    LONG_SLOTS,
    PEAK_SLOTS,
    LONG_NOISE_SHARE,  # of a row's noise that is left in the mean of a long slot
    REFERENCE,  # what the short profile's first values are measured from
    LEARNED_CYCLES,  # of the short season
    LAST_SHAPE,  # of the last short slot that was known
    PROFILE_SUM,
    PROFILE_COUNT,
    SHORT_PRODUCT,  # this and the next three give the profiles' weights
    SHORT_SQUARE,
    LONG_PRODUCT,
    LONG_SQUARE,
    SHORT_WEIGHT,
    LONG_WEIGHT,
    EARLIER_VOTES,  # from rows above the baseline; those from rows below follow
    _EARLIER_VOTES_BELOW,
    LATER_VOTES,
    _LATER_VOTES_BELOW,
    SEARCH_START,
    SEARCH_WIDTH,  # of a bin, in units of position; 0 for no search
    FIRST_VISIT,
) = range(88)

# The visit to a slot of each table that is under way. `STORED` is the entry as the visit found it.
SHORT, LONG, SHORT_PEAKS, LONG_PEAKS, SEARCH, TABLES = range(6)
SLOT, STORED, TOTAL, ROWS, USED, VISIT_FIELDS = range(6)
FIRST_ROUTINE = FIRST_VISIT + TABLES * VISIT_FIELDS
FIRST_SAMPLE = FIRST_ROUTINE  # the first rows borrow this room, which they leave empty
CONTEXT_SIZE = FIRST_ROUTINE + 2 * TERMS * ROUTINE_FIELDS

# The most slots of each table, and where it starts in `Context.tables`. A slot of peaks has two.
MOST_SHORT = 288
MOST_LONG = 672
MOST_LONG_PEAKS = 168
SEARCH_BINS = 256
TABLE_STARTS = tuple(
    np.cumsum([0, MOST_SHORT, MOST_LONG, 2 * MOST_SHORT, 2 * MOST_LONG_PEAKS, SEARCH_BINS]).tolist()
)
TABLES_SIZE = TABLE_STARTS[-1]

# The entries of `Context.row`, which hold for one step only.
(
    FRESH,  # the row's share in a plain mean of all the rows so far
    PROFILE_MEAN,
    SEASON,  # the profiles' part of the baseline
    SHORT_SHAPE,
    LONG_SHAPE,
    BASELINE,
    HEIGHT,  # of the season between its trough, 0, and its top, 1
    SHAPE,  # the spread at this height over the mean spread
    PER_SHAPE,
    PER_ALLOWED,
    SPREAD,
    SLOT_SPREAD,  # the spread, widened where the slot often surprises
    ALLOWED,  # the larger of that and the next
    UNKNOWN,  # the spread that a slot never seen allows for
    LEAST,  # the least that any spread may be
    STRETCH,
    YOUTH,  # how much wider the bars are while the spread rests on few rows
    ESTIMATE,  # the better of RPE's and the short level's
    CERTAINTY,  # one over the factor by which dropped and missing points raise its error
    ESTIMATE_SPREAD,
    EXPECTED,
    SPIKE_MUTED,
    # What `score_value` found.
    SIDE,
    PLAIN_Z,  # the departure in allowed spreads, on that side
    DEPARTURE_Z,
    SPIKE_SIZE,
    DEPARTURE_SIZE,
    SHIFT_SIZE,
    NEXT_FAST_MEAN,
    NEXT_SLOW_MEAN,
    SPIKE_BAR,
    SPIKE_SCORE,
    LASTING_SCORE,
    RESIDUAL_RATIO,  # this and the next two go with the three root mean squares
    _DEPARTURE_RATIO,
    _LEVEL_RATIO,
    UNREST,
    ROW_SIZE,
) = range(38)


@struct
class Context(NamedTuple):
    """What the score with `context` knows of the series in each lane."""

    memory: Vectors
    tables: Vectors  # NaN where unknown. Only the upper 32 bits of a number are ever set
    words: NDArray[np.uint32]  # the same memory: entry, lane, and the lower and upper word
    row: Vectors
    scratch: Vectors


def allocate_context() -> Context:
    """Tables that know nothing."""
    tables = Vectors(TABLES_SIZE + 2)  # The lanes that have nothing to store write past the end.
    tables.array.fill(np.nan)
    words = tables.array.view(np.uint32).reshape(tables.size, -1, 2)
    return Context(Vectors(CONTEXT_SIZE), tables, words, Vectors(ROW_SIZE), Vectors(SEARCH_BINS))
