"""Several value columns as one fleet, so that a wide table fills the lanes and the threads."""

from collections.abc import Callable, Sequence

import numpy as np

from rpe_fast.core import STORED, Fleet, Periods, Records, Scores, States
from rpe_fast.core.records import offsets_of

Advanced = tuple[Scores, States | None]
_ENOUGH_SERIES = 128
_MOST_POINTS = 1 << 23


def stack_size(series: int, rows: int) -> int:
    """How many value columns are worth the copying that stacks them."""
    return max(min(_ENOUGH_SERIES // max(series, 1), _MOST_POINTS // max(rows, 1)), 1)


def advance_stacked(
    advance: Callable[[Fleet, States | None], Advanced],
    fleets: Sequence[Fleet],
    states: Sequence[States | None],
) -> list[Advanced]:
    """What `advance` gives each fleet, from one call. They have the same series, rows and times."""
    if len(fleets) == 1:
        return [advance(fleets[0], states[0])]
    series = len(fleets[0].offsets) - 1
    rows = len(fleets[0].values)
    start = _stacked_states(states, series) if any(states) else None
    scores, after = advance(_stacked_fleet(fleets, rows), start)
    parts = [range(at * series, (at + 1) * series) for at in range(len(fleets))]
    return [
        (
            scores.part(slice(at * rows, (at + 1) * rows), own),
            None if after is None else {name: records.part(own) for name, records in after.items()},
        )
        for at, own in enumerate(parts)
    ]


def _stacked_fleet(fleets: Sequence[Fleet], rows: int) -> Fleet:
    first = fleets[0]
    order = None
    if any(fleet.order is not None for fleet in fleets):
        in_order = np.arange(rows, dtype=np.uint32)
        orders = (in_order if fleet.order is None else fleet.order for fleet in fleets)
        order = np.concatenate([own + np.uint32(at * rows) for at, own in enumerate(orders)])
    return first._replace(
        offsets=offsets_of(np.concatenate([np.diff(fleet.offsets) for fleet in fleets])),
        values=np.concatenate([fleet.values for fleet in fleets]),
        times=None if first.times is None else np.tile(first.times, len(fleets)),
        order=order,
        ignored=first.ignored and _repeated(first.ignored, len(first.offsets) - 1, len(fleets)),
    )


def _repeated(periods: Periods, series: int, times: int) -> Periods:
    """The same periods for each of so many copies of a fleet."""
    shifts = np.arange(times)[:, None] * series
    owners = np.where(periods.series < 0, -1, periods.series + shifts).ravel()
    return Periods(owners, np.tile(periods.starts, times), np.tile(periods.ends, times))


def _stacked_states(states: Sequence[States | None], series: int) -> States:
    return {
        stage.name: Records.stack(
            [(own or {}).get(stage.name) or Records.empty(series, stage.dtype) for own in states]
        )
        for stage in STORED
    }
