"""Causal, repeatable and splittable: bit for bit, at the core that every entry point calls."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rpe_fast import Options
from rpe_fast.core import Fleet, advance
from tests.series import any_series, generators, model_options

METHODS = [
    {},
    {},
    {"repair": True},
    {"calibration": "evt"},
    {"estimator": "elementwise"},
    {"estimator": "columnwise", "repair": True},
    {"projection": "l1"},
    {"counter": True},
    {"repair": False, "context": True},
    {"repair": True, "repair_rule": "spread", "max_repair_run": 2},
]


@st.composite
def any_options(draw):
    changes = draw(st.just({}) | model_options(most_window=24)) | draw(st.sampled_from(METHODS))
    if changes.get("retrain_every") == 1:
        changes["retrain_every"] = 11
    return Options.from_preset(draw(st.sampled_from(["paper", "fleet"])), **changes)


def rough_series(rng, longest=700):
    """Times and values, some with gaps, repeats, missing values or a huge spike."""
    length = int(rng.integers(0, longest))
    values, steps = any_series(rng, length), np.ones(length, np.int64)
    if rng.random() < 0.5:
        values[rng.random(length) < rng.choice([0.02, 0.4])] = np.nan
        start = rng.integers(longest)
        values[start : start + rng.integers(400)] = np.nan
    if rng.random() < 0.2:
        values[rng.random(length) < 0.005] = 1e200
    if rng.random() < 0.5:
        steps = rng.choice([1, 0, 2, 5, 1000], length, p=[0.92, 0.02, 0.03, 0.02, 0.01])
    return 60 * np.cumsum(steps), values


def run(options, fleet, states=None, threads=1):
    """Each series' results as a table, and the states after."""
    offsets = np.cumsum([0, *(len(values) for _, values in fleet)])
    times, values = map(np.concatenate, zip(*fleet, strict=True))
    rows = Fleet(offsets, values, None if options.step == "rows" else times)
    scores, after = advance(options, rows, states, keep_state=True, threads=threads)
    table = np.column_stack(list(scores.columns.values()))
    scored = scores.status == 0
    assert np.isfinite(table[scored]).all() and (scores.score[scored] >= 0).all()
    return np.split(table, offsets[1:-1]), after


@settings(max_examples=60)
@given(generators, any_options())
def test_later_rows_change_nothing(rng, options):
    fleet = [rough_series(rng) for _ in range(6)]
    ends = [rng.integers(len(values) + 1) for _, values in fleet]
    whole, _ = run(options, fleet)
    early, _ = run(options, [(t[:end], v[:end]) for (t, v), end in zip(fleet, ends, strict=True)])
    for full, start in zip(whole, early, strict=True):
        assert_array_equal(full[: len(start)], start)


@settings(max_examples=40)
@given(generators, any_options())
def test_other_series_change_nothing(rng, options):
    fleet = [rough_series(rng) for _ in range(13)]
    together, _ = run(options, fleet)
    for index in rng.choice(len(fleet), 4):
        assert_array_equal(run(options, [fleet[index]])[0][0], together[index])


@settings(max_examples=4)
@given(generators, st.sampled_from(["paper", "fleet"]))
def test_threads_change_nothing(rng, preset):
    options, fleet = Options.from_preset(preset), [rough_series(rng) for _ in range(150)]
    one, three = (np.vstack(run(options, fleet, threads=count)[0]) for count in (1, 3))
    assert_array_equal(one, three)


@settings(max_examples=60)
@given(generators, any_options())
def test_runs_joined_by_state_equal_one_run(rng, options):
    fleet = [rough_series(rng) for _ in range(10)]
    cuts = [np.sort(rng.integers(0, len(values) + 1, 4)) for _, values in fleet]
    whole, final = run(options, fleet)
    states, parts = None, []
    for part in range(5):
        piece = [
            (np.split(times, at)[part], np.split(values, at)[part])
            for (times, values), at in zip(fleet, cuts, strict=True)
        ]
        results, states = run(options, piece, states)
        parts.append(results)
    for series, full in enumerate(whole):
        assert_array_equal(np.vstack([part[series] for part in parts]), full)
    for name, records in final.items():
        assert_array_equal(states[name].values, records.values)
