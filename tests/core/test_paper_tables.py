"""The paper's synthetic tables, through the public API."""

import numpy as np
import pytest

import rpe_fast
from benchmarks.max_f1 import accuracy_by_series, max_f1
from benchmarks.scenarios import SCENARIOS, generate

PUBLISHED = dict(zip(SCENARIOS, (1.00, 0.96, 0.97, 0.83), strict=True))


def mean_max_f1(scenario, **options):
    # Not the seed of the benchmark, on which the rule for repair was chosen.
    values, labels = generate(scenario, 1000, seed=1)
    scores = np.abs(rpe_fast.residuals(values, preset="paper", **options))
    return accuracy_by_series(scores, labels)[:, 0].mean()


@pytest.mark.parametrize(("scenario", "published"), PUBLISHED.items())
def test_repair_reaches_the_published_figure(scenario, published):
    assert mean_max_f1(scenario, repair=True) >= published - 0.02


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_robust_projection_beats_the_plain_one(scenario):
    assert mean_max_f1(scenario) > mean_max_f1(scenario, max_outliers=0) + 0.02


@pytest.mark.parametrize(("name", "scenario"), SCENARIOS.items())
def test_each_series_has_twelve_anomalous_points_in_separate_runs(name, scenario):
    _, labels = generate(name, 50)
    starts = np.diff(labels.astype(int), prepend=0) == 1
    assert (labels.sum(axis=1) == 12).all()
    assert (starts.sum(axis=1) == 12 // scenario.run).all()


def test_max_f1_is_the_best_over_every_threshold():
    rng = np.random.default_rng(0)
    for _ in range(50):
        scores, labels = rng.integers(0, 9, 40) * 1.0, rng.random(40) < 0.3
        scores[:3] = np.nan
        each = [
            2 * (labels & (scores >= level)).sum() / ((scores >= level).sum() + labels.sum())
            for level in range(9)
        ]
        assert max_f1(scores, labels).f1 == pytest.approx(max(each))
