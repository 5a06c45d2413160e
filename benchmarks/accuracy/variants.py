"""The default preset with a part taken out, or with other constants."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks.accuracy.detectors import rpe
from benchmarks.accuracy.generated import QUIET, false_alarms, scenario_f1
from benchmarks.accuracy.measures import Floats, LabelledSet
from benchmarks.scenarios import SCENARIOS
from rpe_fast.core.settings import settings_of
from rpe_fast.core.stages import model
from rpe_fast.kernels.tuning import FLAG_SCORE, Tuning

_OFF = 1e9
# Each changes options, or else constants of the score, which are not options.
ABLATIONS: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "RPE (the seasonal stage alone)": {"warmup": 10**9, "score_after": 21},
    "Seasons": {"season": "off"},
    "`context` (RPE alone)": {"context": False},
    "Spike": {"spike_bar": _OFF},
    "Departure": {"departure_bar": _OFF},
    "Shift": {"shift_bar": _OFF},
    "Extreme": {"extreme_bar": _OFF},
    "Stuck": {"stuck_rows": _OFF},
    "Routine peaks": {"routine_margin": 0.0, "shift_margin": 0.0},
    "Routine errors by slot": {"slot_routine": 0.0},
    "Heavy tails": {"spike_tail": 0.0, "baseline_tail": 0.0},
    "Shrinking spread in a fall": {"down_stretch": 0.0},
    "Rarity": {"residual_weight": 0.0, "level_weight": 0.0},
    "Unrest": {"recent_weight": 0.0, "lasting_weight": 0.0},
    "`center`": {"center": False},
    "`hold_out`": {"hold_out": False},
    "`rank_rule` noise": {"rank_rule": "eigenvalue"},
    "`shrink`": {"shrink": False},
    "`repair`": {"repair": False},
}


class Result(NamedTuple):
    event_f1: Floats  # this and the next two have an entry for each set
    max_f1: Floats
    pooled_f1: Floats
    synthetic: float
    false_alarms: float  # on the worst kind of quiet series


@contextlib.contextmanager
def changed(changes: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Put the constants among some changes in force, and give the options among them."""
    options = {name: value for name, value in changes.items() if name not in Tuning._fields}
    tuning = Tuning(**{name: changes[name] for name in changes.keys() - options.keys()})
    with mock.patch.object(model, "settings_of", lambda o: settings_of(o)._replace(tuning=tuning)):
        yield options


def measure(sets: list[LabelledSet], changes: dict[str, Any]) -> Result:
    with changed(changes) as options:
        scored = [(data, rpe(**options)(data)) for data in sets]
        return Result(
            np.array([data.events(scores, FLAG_SCORE).f1 for data, scores in scored]),
            np.array([data.max_f1(scores) for data, scores in scored]),
            np.array([data.pooled_f1(scores) for data, scores in scored]),
            float(np.mean([scenario_f1(name, **options).mean() for name in SCENARIOS])),
            max(false_alarms(name, (24, 5000), **options) for name in QUIET),
        )


def random_tunings(count: int) -> list[dict[str, float]]:
    """Each constant from 0.7 to 1.4 times its own value. The shipped ones are not among them."""
    factors = 2 ** np.random.default_rng(0).uniform(-0.5, 0.5, (count, len(Tuning._fields)))
    return [dict(zip(Tuning._fields, (row * Tuning()).tolist(), strict=True)) for row in factors]


def chosen_without(results: list[Result], left_out: int) -> Result:
    """The best on the other sets, among those that do their duty on generated series."""
    fit = [result for result in results if result.synthetic >= 0.94 and result.false_alarms <= 1]
    return max(
        fit or results, key=lambda own: np.delete(own.event_f1 + own.max_f1, left_out).mean()
    )
