"""Rows that are scored but not yet learned from: the state holds them until they are final.

A row is held while it may still be corrected, or while its time looks wrong. Each batch puts the
held rows back among its own, and a new row replaces one that an earlier run held for the same time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpe_fast.batch.stacking import Advanced
from rpe_fast.core import Fleet, Records, Scores, States
from rpe_fast.core.records import offsets_of
from rpe_fast.kernels.arrays import Ints
from rpe_fast.kernels.rows.grouping import NO_TIME
from rpe_fast.state.table import Held, Resumed

NEVER = 2**63 - 1
# A series with more rows than this past the horizon has a clock of its own.
_MOST_AHEAD = 10_000


class Cutoffs(NamedTuple):
    """Which of a run's rows its series learn from. The defaults say all of them."""

    final: int = NEVER
    """Later rows are held."""
    horizon: int = NEVER
    """Later times are suspect. This is never before `final`."""
    provisional: bool = False
    """Held rows get the status `provisional`."""
    all_stale: bool = False
    """The rows have no times, and the state has had them."""


def advance_holding(
    advance: Callable[..., Advanced],
    fleet: Fleet,
    times: Ints,
    before: Resumed | None,
    cutoffs: Cutoffs,
) -> tuple[Scores, States | None, Held]:
    """The fleet's scores, the states after its final rows, and the rows that are then held."""
    series = len(fleet.offsets) - 1
    rows = len(times)
    old = Held.none(series) if before is None else before.held
    given = np.full(series, NO_TIME) if before is None else before.last_time
    all_times = np.concatenate([times, old.times.values])
    all_values = np.concatenate([fleet.values, old.values.values])
    order, offsets, waiting = _merged(fleet, times, old.times, given)
    ordered = all_times[order]
    starts, stops = offsets[:-1], offsets[1:]

    cuts = _search(ordered, starts, stops, cutoffs.final)
    ahead = stops - _search(ordered, starts, stops, cutoffs.horizon)
    cuts = np.where(ahead > _MOST_AHEAD, stops - _MOST_AHEAD, cuts)
    is_final = np.arange(len(order)) < np.repeat(cuts, stops - starts)
    both = fleet._replace(values=all_values, times=None if fleet.times is None else all_times)
    final = both._replace(offsets=offsets_of(cuts - starts), order=order[is_final])
    rest = both._replace(offsets=offsets_of(stops - cuts), order=order[~is_final])
    assert rest.order is not None

    scores, after = advance(final, None if before is None else before.states, keep_state=True)
    absent = scores.absent
    if rest.order.size:
        later, _ = advance(rest, after, keep_state=False)
        for name, column in scores.columns.items():
            column[rest.order] = later.columns[name][rest.order]
        absent = absent + later.absent

    learned = old.learned_time.copy()
    learned[cuts > starts] = ordered[cuts[cuts > starts] - 1]
    places = np.repeat(rest.offsets[1:], waiting.sizes)
    kept = np.insert(rest.order, places, waiting.values)
    ends = rest.offsets + waiting.offsets
    held = Held(learned, Records(all_times[kept], ends), Records(all_values[kept], ends))
    own = {name: column[:rows] for name, column in scores.columns.items()}
    return Scores(own, absent), after, held


def _merged(
    fleet: Fleet, times: Ints, held: Records, given: Ints
) -> tuple[np.ndarray, Ints, Records]:
    """The order and offsets of the new and held rows together, and the held rows that come later.

    Held rows are numbered on from the new ones. Those up to `given` are this run's own.
    """
    series = len(fleet.offsets) - 1
    order = np.arange(fleet.offsets[-1], dtype=np.uint32) if fleet.order is None else fleet.order
    if not order.size:
        numbers = len(times) + np.arange(len(held.values), dtype=np.uint32)
        return order, fleet.offsets, Records(numbers, held.offsets)
    owners = np.repeat(np.arange(series), held.sizes)
    numbers = len(times) + np.arange(len(owners), dtype=np.uint32)
    ordered = times[order]
    stops = fleet.offsets[owners + 1]
    places = _search(ordered, fleet.offsets[owners], stops, held.values - 1)
    waits = places == stops
    is_sent_again = ordered[np.minimum(places, len(order) - 1)] == held.values
    joins = ~waits & ~(is_sent_again & (held.values > given[owners]))
    return (
        np.insert(order, places[joins], numbers[joins]),
        fleet.offsets + offsets_of(np.bincount(owners[joins], minlength=series)),
        Records(numbers[waits], offsets_of(np.bincount(owners[waits], minlength=series))),
    )


def _search(times: Ints, starts: Ints, stops: Ints, limits: Ints | int) -> Ints:
    """For each sorted stretch of `times`, the place of the first that is after its limit."""
    low, high = starts, stops
    while (is_open := low < high).any():
        middle = (low + high) // 2
        is_before = times[np.minimum(middle, len(times) - 1)] <= limits
        low = np.where(is_open & is_before, middle + 1, low)
        high = np.where(is_open & ~is_before, middle, high)
    return low
