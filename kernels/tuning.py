"""The constants of the default's score and repair, each with its unit and origin."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.structs import struct


@struct
class Tuning(NamedTuple):
    level_days: float = 1.3
    least_level_rows: float = 50.0
    level_clip: float = 1.5
    long_level_factor: float = 4.0
    spread_days: float = 4.0
    least_spread_rows: float = 140.0
    young_rows: float = 20.0
    down_stretch: float = 1.5
    least_stretch: float = 0.36
    short_cycles: float = 8.0
    long_cycles: float = 5.0
    profile_clip: float = 2.0
    earned: float = 0.15
    weight_days: float = 7.0
    long_noise: float = 1.5
    slot_routine: float = 0.45
    short_fade: float = 0.75
    long_fade: float = 0.45
    unknown_share: float = 0.35
    shift_hours: float = 4.0
    spike_bar: float = 6.0
    departure_bar: float = 7.0
    shift_bar: float = 5.6
    shift_clip: float = 6.0
    shift_gate: float = 1.6
    tail_weight: float = 30.0
    spike_routine: float = 1.3
    departure_routine: float = 1.37
    shift_routine: float = 1.6
    routine_days: float = 13.0
    least_routine_rows: float = 160.0
    episode_blocks: float = 3.0
    frequent_weight: float = 1.4
    frequent_rows: float = 70.0
    single_weight: float = 0.3
    outage_share: float = 0.1
    extreme_margin: float = 0.07
    extreme_bar: float = 3.3
    extreme_rows: float = 6000.0
    stuck_rows: float = 9.0
    stuck_routine: float = 3.0
    ceiling: float = 6.5
    steepness: float = 0.75
    residual_weight: float = 0.18
    departure_weight: float = 0.12
    level_weight: float = 0.07
    residual_rows: float = 1000.0
    rarity_clip: float = 50.0
    recent_weight: float = 0.45
    lasting_weight: float = 4.5
    lasting_rows: float = 500.0
    history_clip: float = 4.0
    history_floor: float = 4.3
    history_slope: float = 0.4
    baseline_from: float = 3.0
    fallback_ratio: float = 1.5
    tight_ratio: float = 8.0
    removal_ratio: float = 1.5
    stale_ratio: float = 1.6
    stands_out: float = 1.5
    fast_rows: float = 4.0
    slow_rows: float = 16.0
    removal_margin: float = 0.5
    single_most: float = 6.0
    extreme_most: float = 0.35
    later_history: float = 1.0
    slot_spike: float = 4.0
    departure_tail: float = 10.0
    shift_rows: float = 1000.0
    tail_from: float = 2.5
    tail_rows: float = 3000.0
    recent_rows: float = 5.0
    later_clip: float = 5.0
    later_reach: float = 0.1


FLAG_SCORE = 5.0
BLOCK_STEPS = 10.0
MOST_SURPRISE = 100.0
ROUTINE_SURPRISE = 0.01
SURPRISE_ROWS = 700.0
SPREAD_CLIP = 3.0
TO_SIGMA = 1.2773
LOSS_CLIP = 10.0
LOSS_ROWS = 8.0
SHORT_LEVEL_ROWS = 3.0
SHORT_SPREAD_ROWS = 50.0
LEARNING_ROWS = 20.0
LONG_ROWS = 20_000.0
INCIDENT_GAP = 5.0
LEAST_ADAPT_ROWS = 7.0
RETURN_ADAPTS = 7.0
CHECK_FACTOR = 2.5
REFIT_CHECKS = 4.0
OUT_OF_DATE = 1e6
