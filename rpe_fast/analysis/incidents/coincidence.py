"""Which events start together more often than chance would have it: a scan statistic.

The least likely windows of all partitions become groups, one at a time, and each takes its events
away from the rest.
"""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from rpe_fast.analysis.incidents.labels import Label
from rpe_fast.analysis.incidents.partitions import LEAST_RATIO, Onsets, Partition, divisions

# The windows' widths, in steps.
_WIDTHS = (0, 2, 8, 32)
# The chance of any group among independent events, and the share of false groups among many.
_FALSE_RATE = 0.02
# A group takes in the stragglers of its division, if chance gives under this share of its size.
_STRAGGLER_SHARE = 0.1
# Small groups are a habit of their division once they have formed this often.
_FEWEST_REPEATS = 3


def coinciding(onsets: Onsets, fleet: pl.DataFrame, labels: list[Label], step: float) -> np.ndarray:
    """Each event's group, numbered from 0, or -1 where it is in none.

    `fleet` has each series' `step`, and the times `from` and `last` between which it was scored.
    """
    groups = np.full(len(onsets.start), -1)
    if len(groups) < 2:
        return groups
    partitions = [Partition(codes, onsets, fleet) for codes in divisions(labels, len(fleet))]
    # Windows of several widths from one event hold much the same events, and count as one try.
    needed = math.log(len(groups) * len(partitions) / _FALSE_RATE)
    queue = list(_candidates(partitions, onsets, step, needed - math.log(len(groups) / 2)))
    heapq.heapify(queue)
    found = 0
    # The bar falls with each group that is found, as in Benjamini and Hochberg's procedure.
    while queue and -queue[0][0] >= needed - math.log(found + 1):
        _, number, width, place, stop, size = heapq.heappop(queue)
        partition = partitions[number]
        if groups[partition.events[place]] >= 0:
            continue
        members = partition.events[place:stop]
        members = members[groups[members] < 0]
        left = len(np.unique(onsets.series[members]))
        if left == size:
            members = _with_stragglers(partition, place, members, onsets, step)
            groups[members[groups[members] < 0]] = found
            found += 1
        elif left > 1:
            evidence = partition.evidence(np.array([place]), width, np.array([left]))[0]
            heapq.heappush(queue, (-evidence, number, width, place, stop, left))
    for partition, width in itertools.product(
        reversed(partitions), ((_WIDTHS[1] + 0.5) * step, 0.0)
    ):
        for members in _habitual(partition, groups < 0, onsets, width, needed):
            groups[members] = found
            found += 1
    return groups


def _candidates(
    partitions: list[Partition], onsets: Onsets, step: float, least: float
) -> Iterator[tuple[float, int, float, int, int, int]]:
    """The windows that may become groups: minus the evidence, and what finds their events."""
    for number, partition in enumerate(partitions):
        is_first = np.diff(onsets.start[partition.events], prepend=-np.inf) != 0
        firsts = np.flatnonzero(is_first | (np.diff(partition.divisions, prepend=-1) != 0))
        for steps in _WIDTHS:
            # Half a step more allows for jitter.
            width = (steps + 0.5) * step if steps else 0.0
            _, stops = partition.window(firsts, 0, width)
            has_several = stops - firsts > 1
            places = firsts[has_several]
            stops = stops[has_several]
            evidence = partition.evidence(places, width, stops - places)
            kept = (part[evidence >= least].tolist() for part in (evidence, places, stops))
            for own, place, stop in zip(*kept, strict=True):
                yield -own, number, width, place, stop, stop - place


def _with_stragglers(
    partition: Partition, place: int, members: np.ndarray, onsets: Onsets, step: float
) -> np.ndarray:
    """A window's events, with those of its division that start just before or while they last."""
    places = np.array([place])
    start = onsets.start[members]
    margin = (_WIDTHS[1] + 0.5) * step
    spread = start[-1] - start[0] + margin
    lasting = min(np.median(onsets.end[members]) - start[0], spread + _WIDTHS[-1] * step)
    for after in (max(lasting, spread), spread):
        share, others = partition.chance(places, margin + after)
        if share[0] * (others[0] + 1 - len(members)) <= _STRAGGLER_SHARE * len(members):
            first, stop = partition.window(places, margin, after)
            members = partition.events[first[0] : stop[0]]
            break
    # A spike just before makes a series' event start early.
    first, stop = partition.window(places, _WIDTHS[2] * step, 0)
    earlier = partition.events[first[0] : stop[0]]
    return np.union1d(members, earlier[onsets.end[earlier] >= start[0]])


def _habitual(
    partition: Partition, is_lone: np.ndarray, onsets: Onsets, width: float, needed: float
) -> Iterator[np.ndarray]:
    """The small groups of lone events, in divisions that have far more of those than chance gives.

    Two metrics of a host that spike together once may be chance. If they do so all week, it is not.
    """
    places = np.flatnonzero(is_lone[partition.events])
    events = partition.events[places]
    division = partition.divisions[places]
    is_close = (np.diff(onsets.start[events]) <= width) & (np.diff(division) == 0)
    is_pair = is_close & (np.diff(onsets.series[events]) != 0)
    chain = np.append(0, np.cumsum(~is_close))
    _, firsts = np.unique(chain[:-1][is_pair], return_index=True)
    if not len(firsts):
        return
    paired = division[:-1][is_pair]
    seen = np.bincount(paired, minlength=division.max() + 1)
    repeats = np.bincount(paired[firsts], minlength=len(seen))
    share, others = partition.chance(places, width)
    # An event can pair only with the lone events of other series.
    series = onsets.series[events]
    partners = np.bincount(division)[division] - np.bincount(series)[series]
    lone_share = partners / np.bincount(partition.divisions)[division]
    usual = np.bincount(division, share * others * lone_share).clip(1e-300)
    evidence = seen * np.log(seen.clip(1) / usual) - seen + usual
    is_habit = (seen >= LEAST_RATIO * usual) & (repeats >= _FEWEST_REPEATS) & (evidence >= needed)
    for number in np.unique(chain[:-1][is_pair & is_habit[division[:-1]]]):
        yield events[slice(*chain.searchsorted([number, number + 1]))]
