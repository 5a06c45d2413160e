"""The default preset's accuracy, and the measures that report it."""

import numpy as np
import pytest

import rpe_fast
from benchmarks.accuracy import events
from benchmarks.accuracy.detectors import rpe
from benchmarks.accuracy.generated import QUIET, false_alarms, scenario_f1
from benchmarks.accuracy.measures import LabelledSet
from benchmarks.accuracy.traffic import STEPS
from benchmarks.accuracy.variants import measure
from benchmarks.accuracy.vus import vus_pr
from benchmarks.data import REAL_SETS
from benchmarks.scenarios import SCENARIOS


@pytest.mark.parametrize("shape", [(20, 5000), (100, 1000)])
@pytest.mark.parametrize("name", QUIET)
def test_at_most_one_quiet_row_in_a_thousand_is_flagged(name, shape):
    assert false_alarms(name, shape) <= 1


def test_the_papers_scenarios_with_an_offset_reach_the_published_mean():
    assert np.mean([scenario_f1(name, 200).mean() for name in SCENARIOS]) >= 0.94


def flags(frame):
    return rpe_fast.score(frame)["is_anomaly"].to_numpy()


@pytest.mark.parametrize("step", STEPS)
def test_incidents_in_generated_metrics(step):
    found = events.on_traffic(flags, step)
    assert found.found >= 0.95 and min(found.found_by_kind.values()) >= 0.8
    assert found.covered >= 0.85 and found.false_events <= 0.1


@pytest.mark.usefixtures("data_folder")
@pytest.mark.parametrize(("factor", "share"), [(0, 0.9), (0.5, 0.3)])
def test_outages_planted_in_pedestrian_counts(factor, share):
    found = events.on_pedestrians(flags, factor)
    assert found.share >= share and found.other_events <= 0.5


@pytest.mark.usefixtures("data_folder")
def test_nab():
    assert events.on_nab(flags).score >= 60


@pytest.mark.usefixtures("data_folder")
def test_real_sets():
    sets = [LabelledSet(name) for name in REAL_SETS]
    result = measure(sets, {})
    assert result.max_f1.mean() >= 0.42 and result.pooled_f1.mean() >= 0.2
    assert result.event_f1.mean() >= 0.39
    for column in ("score", "residual"):
        paper = np.array([data.max_f1(rpe(column, preset="paper")(data)) for data in sets])
        assert (result.max_f1 >= paper - 0.02).all()


@pytest.mark.parametrize(
    ("seed", "wanted"), [(0, 0.320856322338448), (1, 0.3638781221197967), (2, 0.4996781161260293)]
)
def test_vus_pr_gives_the_figures_of_tsb_ad_1_5(seed, wanted):
    rng, labels = np.random.default_rng(seed), np.zeros(600, bool)
    labels[[0, 5, 200, *range(300, 340), *range(360, 365), 590]] = True
    scores = np.round(rng.random(600) + 0.5 * labels * rng.random(600), 2)
    assert vus_pr(scores, labels, widest=30) == pytest.approx(wanted, abs=1e-12)
