"""Which events start together more often than chance would have it: a scan statistic.

The fleet is divided by each label, and by pairs of labels. Were the events of one division spread
at random over the time in which its series ran, the number that start in a window would be
binomial. The least likely windows become groups, one at a time, and each takes its events away
from the rest.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from rpe_fast.analysis.incidents.labels import Label, divergence

# The windows' widths, in steps.
_WIDTHS = (0, 2, 8, 32)
# The chance of any group among independent events, and the share of false groups among many.
_FALSE_RATE = 0.02
# A window holds at least this many times the usual number of events, since busy hours have more.
_LEAST_RATIO = 4
_PAIRED_LABELS = 4
# Data of fewer steps shows no usual rate, so the rest are taken to have this one for each series.
_FEWEST_STEPS = 30
_ASSUMED_RATE = 1e-3
# A group takes in the stragglers of its division, if chance gives under this share of its size.
_STRAGGLER_SHARE = 0.1


class Onsets(NamedTuple):
    """Events in order of their start. `series` counts rows of the catalog that was given."""

    series: np.ndarray
    start: np.ndarray
    end: np.ndarray


class _Partition:
    """The fleet divided in one way, with the events sorted by division and then by start."""

    def __init__(self, codes: np.ndarray, onsets: Onsets, fleet: pl.DataFrame) -> None:
        events = np.flatnonzero(codes[onsets.series] >= 0)
        self.events = events[np.argsort(codes[onsets.series[events]], kind="stable")]
        self.divisions = codes[onsets.series[self.events]]
        self._onsets = onsets
        self._keys = self._key(self.divisions, self.events)

        own = codes[codes >= 0]
        first, last, step = (fleet[name].to_numpy() for name in ("from", "last", "step"))
        sizes = np.bincount(own)
        counts = np.bincount(self.divisions, minlength=len(sizes))
        steps = step[onsets.series[self.events]]
        self._step = np.bincount(self.divisions, steps, len(sizes)) / counts.clip(1)
        observed = np.bincount(own, (last - first + step)[codes >= 0])
        self._exposure = np.maximum(observed, _FEWEST_STEPS * sizes * self._step)
        assumed = (self._exposure - observed) / np.where(counts, self._step, 1) * _ASSUMED_RATE
        self._counts = counts + assumed
        # Each series runs from one event's number to another's.
        self._begun = np.sort(self._key(own, onsets.start.searchsorted(first[codes >= 0])))
        self._ended = np.sort(self._key(own, onsets.start.searchsorted(last[codes >= 0], "right")))

    def _key(self, divisions: np.ndarray, events: np.ndarray) -> np.ndarray:
        keys: np.ndarray = divisions * (len(self._onsets.start) + 1) + events
        return keys

    def window(self, places: np.ndarray, before: float, after: float) -> tuple[np.ndarray, ...]:
        """Where the events of the same division that start around some begin and end."""
        start = self._onsets.start
        times = start[self.events[places]]
        ends = start.searchsorted(times - before), start.searchsorted(times + after, "right")
        return tuple(self._keys.searchsorted(self._key(self.divisions[places], e)) for e in ends)

    def chance(self, places: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
        """For windows from some events on: each other event's chance to be in it, and how many."""
        divisions = self.divisions[places]
        keys = self._keys[places]
        start = self._onsets.start
        last = start.searchsorted(start[self.events[places]] + width, "right") - 1
        begun = self._begun.searchsorted(self._key(divisions, last), "right")
        running = begun - self._ended.searchsorted(keys, "right")
        share = (width + self._step[divisions]) * running.clip(2) / self._exposure[divisions]
        return share.clip(max=1), self._counts[divisions] - 1

    def evidence(self, places: np.ndarray, width: float, sizes: np.ndarray) -> np.ndarray:
        """At most minus the log of the chance that such windows hold so many events."""
        share, others = self.chance(places, width)
        seen = (sizes - 1) / others
        return np.where(seen >= _LEAST_RATIO * share, others * divergence(seen, share), 0.0)


def coinciding(onsets: Onsets, fleet: pl.DataFrame, labels: list[Label], step: float) -> np.ndarray:
    """Each event's group, numbered from 0, or -1 where it is in none.

    `fleet` has each series' `step`, and the times `from` and `last` between which it was scored.
    """
    groups = np.full(len(onsets.start), -1)
    if len(groups) < 2:
        return groups
    partitions = [_Partition(codes, onsets, fleet) for codes in _divisions(labels, len(fleet))]
    needed = math.log(len(groups) * len(partitions) * len(_WIDTHS) / _FALSE_RATE)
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
    return groups


def _divisions(labels: list[Label], series: int) -> Iterator[np.ndarray]:
    """For each way to divide the fleet, the division of each series, or -1."""
    yield np.zeros(series, np.int64)
    yield from (label.codes for label in labels if label.codes.max() >= 0)
    broadest = sorted(labels, key=lambda label: len(label.values))[:_PAIRED_LABELS]
    for one, other in itertools.combinations(broadest, 2):
        pairs = (one.codes + 1) * (len(other.values) + 1) + other.codes + 1
        distinct, codes = np.unique(pairs, return_inverse=True)
        if max(len(one.values), len(other.values)) < len(distinct) <= series / 2:
            yield codes


def _candidates(
    partitions: list[_Partition], onsets: Onsets, step: float, least: float
) -> Iterator[tuple[float, int, float, int, int, int]]:
    """The windows that may become groups: minus the evidence, and what finds their events."""
    for number, partition in enumerate(partitions):
        is_first = np.diff(onsets.start[partition.events], prepend=-np.inf) != 0
        firsts = np.flatnonzero(is_first | (np.diff(partition.divisions, prepend=-1) != 0))
        for steps in _WIDTHS:
            # Half a step more allows for jitter.
            width = (steps + 0.5) * step if steps else 0.0
            _, stops = partition.window(firsts, 0, width)
            places, stops = firsts[stops - firsts > 1], stops[stops - firsts > 1]
            evidence = partition.evidence(places, width, stops - places)
            kept = (part[evidence >= least].tolist() for part in (evidence, places, stops))
            for own, place, stop in zip(*kept, strict=True):
                yield -own, number, width, place, stop, stop - place


def _with_stragglers(
    partition: _Partition, place: int, members: np.ndarray, onsets: Onsets, step: float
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


def with_repeats(groups: np.ndarray, onsets: Onsets, margin: float) -> np.ndarray:
    """Give each group the further events that its own series have while it lasts.

    Another group is taken in whole if half of its events are such.
    """
    count = len(groups)
    by_series = np.argsort(onsets.series, kind="stable")
    keys = onsets.series[by_series] * (count + 1) + by_series
    grouped = pl.DataFrame({"group": groups}).with_row_index().filter(pl.col("group") >= 0)
    listed = grouped.group_by("group", maintain_order=True).agg("index")
    members = {group: np.array(events) for group, events in listed.iter_rows()}
    groups = groups.copy()
    for group in list(members):
        while group in members:
            own = members[group]
            series, places = np.unique(onsets.series[own], return_inverse=True)
            ends = np.full(len(series), -np.inf)
            np.maximum.at(ends, places, onsets.end[own])
            span = np.array([onsets.start[own].min() - margin, np.median(ends) + margin])
            bounds = keys.searchsorted(
                series[:, None] * (count + 1) + onsets.start.searchsorted(span)
            )
            sizes = bounds[:, 1] - bounds[:, 0]
            near = by_series[
                np.repeat(bounds[:, 1] - sizes.cumsum(), sizes) + np.arange(sizes.sum())
            ]
            others, shared = np.unique(groups[near], return_counts=True)
            taken = [
                members.pop(other)
                for other, size in zip(others.tolist(), shared, strict=True)
                if other not in (-1, group) and 2 * size >= len(members[other])
            ]
            members[group] = np.concatenate([own, near[groups[near] < 0], *taken])
            groups[members[group]] = group
            if not taken:
                break
    return groups
