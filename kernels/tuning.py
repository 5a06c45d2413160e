"""The constants of the default's score and repair, each with its unit and origin.

A "spread" is a robust standard deviation, and a "day" is a day's rows, or a period's where time is
a plain count. The fields of `Tuning` were fitted together to the accuracy benchmark and rounded,
and its ablation varies them. The plain constants were set by reasoning, or are derived where they
say so.
"""

from typing import NamedTuple

from rpe_fast.kernels.compiler.structs import struct


@struct
class Tuning(NamedTuple):
    """The fitted constants."""

    # The baseline.
    level_days: float = 2.5  # the level's memory
    level_clip: float = 2.9  # spreads by which one row may pull it
    spread_days: float = 1.35  # the spread's memory
    young_rows: float = 21.0  # bars are wider by this over the rows that they rest on
    down_stretch: float = 1.3  # times its slope in the level, by which a spread shrinks in a fall
    least_stretch: float = 0.31  # the share of the spread that is left then
    slot_routine: float = 0.49  # of a slot's routine error: the spread that it allows for
    erratic_slot: float = 5.0  # spreads that a slot allows for, beyond which it is erratic
    short_fade: float = 0.5  # of a short slot's peaks that is left after a visit
    # The bars of the terms.
    spike_bar: float = 5.8  # spreads
    spike_tail: float = 350.0  # a bar doubles where the tail's excess share is one over this
    most_widening: float = 2.2  # and grows no more than this for it
    slot_spike: float = 9.8  # times the spread that a slot allows for
    departure_bar: float = 6.6  # spreads
    shift_bar: float = 8.5  # spreads of the running mean
    shift_clip: float = 9.7  # spreads that one row counts for in that mean
    extreme_bar: float = 3.8  # spreads beyond the range
    extreme_share: float = 0.04  # or this share of the range
    baseline_tail: float = 19.0  # as `spike_tail`, for a departure and an extreme
    bounded_share: float = 0.04  # of the range, for each spread that the range is wide
    stuck_rows: float = 6.0  # repeats of one value
    stuck_margin: float = 3.2  # and this times the longest earlier run
    # What is routine.
    routine_margin: float = 2.3  # times the routine spike or departure that is still routine
    shift_margin: float = 1.6  # the same for a shift
    routine_days: float = 7.5  # the half-life of a rare episode's peak
    episode_blocks: float = 4.0  # calm blocks that end a rare episode
    episode_share: float = 0.55  # of its peak, under which a block is calm
    frequent_rows: float = 72.0  # the half-life of a frequent episode's peak
    frequent_weight: float = 1.7  # makes up for what that loses between two episodes
    # The score.
    residual_weight: float = 0.23  # of the residual over its root mean square, in rarity
    level_weight: float = 0.036  # the same for the distance from the long level
    most_unrest: float = 19.0  # root mean squares that one row counts for in unrest
    incident_weight: float = 4.5  # of a row in an incident
    recent_weight: float = 0.14  # of the mean unrest over RECENT_ROWS
    lasting_weight: float = 1.64  # of the mean over LASTING_ROWS
    least_unrest: float = 0.033  # the share of those that counts where residuals have no heavy tail
    unrest_tail: float = 112.0  # and what it gains for the tail's share of rows
    mild_weight: float = 0.72  # of evidence well under 5
    half_room: float = 14.0  # evidence over 5 that scores half of its room more
    tight_ratio: float = 5.4  # of the baseline's spread to RPE's, beyond which RPE holds a step
    baseline_from: float = 2.4  # evidence of a departure, from which the baseline is `expected`


FLAG_SCORE = 5.0  # the default threshold. Incidents go by this one, so a user's changes no score
ONSET_ROOM, LATER_ROOM = 25.0, 5.0  # the most that evidence scores over 5: at first, and later
RARE_SLOPE = 5.0  # of the score in a rarity over 5
UNREST_CEILING, UNREST_KNEE = 4.0, 0.6  # the score that unrest tends to, and the sum that gets half
LINEAR_TO = 100.0  # a score, beyond which it grows as a square root

# Spreads.
SPREAD_CLIP = 3.0  # spreads that one error counts for
TO_SIGMA = 1.2773  # derived: a Gaussian's deviation over its mean absolute error, clipped so
MOST_SURPRISE = 100.0  # spreads that an absurd value counts for anywhere
ROUTINE_SURPRISE = 0.01  # the share of rows at which unforeseen whole steps are routine
SURPRISE_ROWS = 700.0  # the memory of that share
LEAST_LEVEL_ROWS = 50.0  # the level's memory is never shorter
LEAST_SPREAD_ROWS = 140.0  # nor the spread's
LONG_LEVEL_FACTOR = 4.0  # times the level's memory: the long level's
DRIFTING_SPREAD = 0.7  # spreads by which the slow mean of a drifting series wanders
LOST_ROWS = 2000.0  # over the steps of a gap: the rows that its spread still counts as
LEARNING_ROWS = 20.0  # before the baseline is trusted at all
TAIL_FROM = 2.5  # spreads at which a residual starts to count towards a heavy tail
GAUSSIAN_TAIL = 0.003  # about the share of rows that Gaussian noise puts there, on each side
LEAST_TAIL_ROWS, TAIL_ROWS = 150.0, 3000.0  # the memory of the tail's share

# The expected value.
SHORT_LEVEL_ROWS = 3.0  # the short level's memory
SHORT_SPREAD_ROWS = 50.0  # that of its spread
LOSS_ROWS = 8.0  # that of the errors by which it is compared with RPE
LOSS_CLIP = 10.0  # spreads that one error counts for there
FALLBACK_RATIO = 1.5  # of RPE's errors to the short level's, beyond which that stands in
RIVAL_SHARE = 0.3  # of the distance between the two: the least spread of the estimate
SHARP_BASELINE_FROM = 4.0  # as `baseline_from`, where the estimate has under half its spread
EDGE_SPREADS = 8.0  # a change in the season's slope that no window could foresee
EDGE_RATIO = 4.0  # and its least ratio to the usual change

# The terms and rarity.
FAST_ROWS, SLOW_ROWS = 4.0, 16.0  # the memories of the shift's two means
MEAN_SPREAD_ROWS = 1000.0  # that of their spreads
MILD_SPREADS = 2.2  # the least departure of a row that a shift flags
MILD_SHARE = 0.65  # and its least share of the fast mean
ENDED_SHARE = 0.5  # of the fast mean, under which a row ends an incident's evidence
RANGE_ROWS = 6000.0  # the memory of the range
YOUNG_RANGE_ROWS = 100.0  # a range is taken for wider by this over the rows that it rests on
RECENT_ROWS, LASTING_ROWS = 6.0, 440.0  # the memories of the mean unrest
RESIDUAL_ROWS = 5000.0  # that of the residuals' root mean square
LONG_ROWS = 20_000.0  # that of the other two, and of the longest run of one value

# Routine and incidents.
BLOCK_STEPS = 10.0  # steps that share one peak
LEAST_ROUTINE_ROWS = 160.0  # a rare episode's half-life is never shorter
OUTAGE_SHARE = 0.1  # of the baseline, under which a value is a total outage
INCIDENT_GAP = 5.0  # calm rows that an incident outlasts, as an event does
STEADY_WINDOWS = 3.0  # after a lasting change, for which RPE holds no other
LEAST_ADAPT_ROWS = 7.0  # the default `adapt_after` of rows that are hours or days apart
RETURN_ADAPTS = 7.0  # times `adapt_after`, for which a return to the old normal is expected
OUT_OF_DATE = 1e6  # times a series' size: a spread or a step so large comes of absurd values

# The seasons.
SHORT_CYCLES, LONG_CYCLES = 8.0, 5.0  # the profiles' memories, in their own periods
PROFILE_CLIP = 2.0  # spreads by which one row may pull a profile
LONG_FADE = 0.45  # of a long slot's peaks that is left after a visit
LONG_NOISE = 1.5  # spreads within which the long profile is shrunk to half or less
WEIGHT_DAYS = 7.0  # the memory of the short profile's weight; the long one's is four times that
EARNED = 0.15  # a profile's slope counts as 0 under this, and as 1 within this of 1
UNKNOWN_SHARE = 0.35  # of the season's swing: the spread allowed for in a slot never seen
UNKNOWN_RISE, UNKNOWN_FALL = 0.6, 1.3  # times that: the least bars of a spike there
CLOCK_HOURS = 1.5  # of votes from each side that show a change of the clock

# Repair by the spread, and fits.
OUTLYING = 3.8  # spreads; any fewer, and wrong repairs of clean points cause others
STANDS_OUT = 1.5  # spreads of error that get a point left out of a window
ROBUST_AFTER = 3.0  # steps after a lone outlier for which points are left out
AGREEMENT = 2.5  # a shift is this many times the mean distance of the run's residuals from it
ONSET = 0.6  # and its first residual has at least this share of it
RETURNED = 0.3  # a held shift is over when a new one leaves no more than this share of itself
SCALE_ROWS = 300.0  # the memory of the spread of RPE's residuals
SEED_ROWS = 10.0  # that a fit's noise counts as in it
FAR_SHARE = 0.02  # a spread under this share of a fit's noise, or over its inverse, starts anew
CHECK_FACTOR = 2.5  # times `retrain_every`: the steps between checks of a model
REFIT_CHECKS = 4.0  # a model is refitted after so many, however well it does
STALE_RATIO = 1.6  # and sooner where its errors are this many times what it foresaw
SPOILED_RATIO = 3.0  # or this many times smaller, so that it was fitted to an incident
