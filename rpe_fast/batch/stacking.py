"""Several value columns as one fleet, so that a wide table fills the lanes and the threads."""

from collections.abc import Callable, Sequence

import numpy as np

from rpe_fast.core import Fleet, Scores, States
from rpe_fast.kernels.arrays import Ints
from rpe_fast.options import Options

Outcome = tuple[Scores, States | None]
_ENOUGH_SERIES = 128
_MOST_POINTS = 1 << 23


def stack_size(series: int, rows: int) -> int:
    """How many value columns are worth the copying that stacks them."""
    return max(min(_ENOUGH_SERIES // max(series, 1), _MOST_POINTS // max(rows, 1)), 1)


def advance_stacked(
    advance: Callable[[Fleet, States | None], Outcome],
    options: Options,
    fleets: Sequence[Fleet],
    states: Sequence[States | None],
) -> list[Outcome]:
    """What `advance` gives each fleet, from one call. They have the same series, rows and times."""
    if len(fleets) == 1:
        return [advance(fleets[0], states[0])]
    series, rows = len(fleets[0].offsets) - 1, len(fleets[0].values)
    start = None
    if any(states):
        start = _stacked_states([own or States.new(options, series) for own in states])
    scores, after = advance(_stacked_fleet(fleets, rows), start)
    return [
        (
            _scores_of(scores, slice(at * rows, (at + 1) * rows), at * series, series),
            None if after is None else _states_of(after, at * series, series),
        )
        for at in range(len(fleets))
    ]


def _joined_offsets(offsets: list[Ints]) -> Ints:
    return np.cumsum(np.concatenate([np.zeros(1, np.int64), *map(np.diff, offsets)]))


def _stacked_fleet(fleets: Sequence[Fleet], rows: int) -> Fleet:
    first, order = fleets[0], None
    if any(fleet.order is not None for fleet in fleets):
        in_order = np.arange(rows, dtype=np.uint32)
        orders = (in_order if fleet.order is None else fleet.order for fleet in fleets)
        order = np.concatenate([own + np.uint32(at * rows) for at, own in enumerate(orders)])
    return first._replace(
        offsets=_joined_offsets([fleet.offsets for fleet in fleets]),
        values=np.concatenate([fleet.values for fleet in fleets]),
        times=None if first.times is None else np.tile(first.times, len(fleets)),
        order=order,
    )


def _stacked_states(states: list[States]) -> States:
    return States(
        np.concatenate([own.model for own in states]),
        _joined_offsets([own.model_offsets for own in states]),
        np.concatenate([own.clock for own in states]),
        np.concatenate([own.calibration for own in states]),
    )


def _scores_of(scores: Scores, rows: slice, first: int, series: int) -> Scores:
    return Scores(
        scores.residual[rows],
        scores.expected[rows],
        scores.score[rows],
        scores.is_anomaly[rows],
        scores.status[rows],
        None if scores.p_value is None else scores.p_value[rows],
        scores.absent[first : first + series],
    )


def _states_of(states: States, first: int, series: int) -> States:
    own, offsets = slice(first, first + series), states.model_offsets[first : first + series + 1]
    model = states.model[offsets[0] : offsets[-1]]
    return States(model, offsets - offsets[0], states.clock[own], states.calibration[own])
