"""A series that flaps makes one incident, not many."""

import numpy as np
import polars as pl

from rpe_fast.analysis.incidents.partitions import Onsets

# A series flaps if it has this many lone events, each within this many steps of the one before.
_FLAPS = 3
_FLAP_STEPS = 60


def with_flaps(groups: np.ndarray, onsets: Onsets, steps: np.ndarray) -> np.ndarray:
    """Make a group of each close run of one series' lone events. `steps` has each series' step."""
    lone = np.flatnonzero(groups < 0)
    lone = lone[np.argsort(onsets.series[lone], kind="stable")]
    series = onsets.series[lone]
    opens = np.ones(len(lone), bool)
    calm = onsets.start[lone[1:]] - onsets.end[lone[:-1]]
    opens[1:] = (np.diff(series) != 0) | (calm > _FLAP_STEPS * steps[series[1:]])
    run = opens.cumsum()
    flaps = np.bincount(run)[run] >= _FLAPS
    groups = groups.copy()
    groups[lone[flaps]] = groups.max() + 1 + np.unique(run[flaps], return_inverse=True)[1]
    return groups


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
