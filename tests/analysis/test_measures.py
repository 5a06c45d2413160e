"""Event precision, recall and delay, against their definitions written as loops."""

import itertools

import numpy as np
import pytest

from rpe_fast.analysis.measures import measure, runs


def plain_runs(marks):
    groups = itertools.groupby(range(len(marks)), key=lambda row: marks[row])
    return [list(rows) for is_marked, rows in groups if is_marked]


@pytest.mark.parametrize("seed", range(30))
def test_the_measures_follow_their_definitions(seed):
    random = np.random.default_rng(seed)
    offsets = np.cumsum([0, *random.integers(0, 30, 8)])
    flags, labels = random.random((2, offsets[-1])) < random.choice([0, 0.1, 0.3, 0.6], (2, 1))
    true, delays, labelled = [], [], 0
    for start, stop in itertools.pairwise(offsets):
        own, truth = flags[start:stop], labels[start:stop]
        true += [truth[max(run[0] - 2, 0) : run[-1] + 1].any() for run in plain_runs(own)]
        delays += [own[run].argmax() for run in plain_runs(truth) if own[run].any()]
        labelled += len(plain_runs(truth))
    found = measure(flags, labels, offsets)
    assert (found.flagged_runs, found.true_runs) == (len(true), sum(true))
    assert found.labelled_runs == labelled
    assert list(found.alerts - found.onsets) == delays


def test_runs_join_across_a_gap_but_not_across_series():
    found = runs([1, 0, 1, 0, 0, 1, 1, 0], [0, 6, 8], gap=1)
    assert [list(part) for part in found] == [[0, 5, 6], [3, 6, 7], [0, 0, 1]]


def test_measures_of_separate_series_add_up():
    both = measure([1, 0, 0, 0], [1, 0, 0, 0], [0, 4]) + measure([0, 1], [0, 0], [0, 2])
    assert (both.recall, both.precision, both.f1) == (1, 0.5, pytest.approx(2 / 3))
    assert measure([0, 0], [1, 0], [0, 2]).f1 == 0
