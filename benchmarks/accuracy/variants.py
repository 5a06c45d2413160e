"""The default preset with a part taken out, or with other weights."""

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
from rpe_fast.kernels.tuning import Tuning

# Each changes options, or else weights of the score, which are not options.
ABLATIONS: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "`center`": {"center": False},
    "`hold_out`": {"hold_out": False},
    "`rank_rule` noise": {"rank_rule": "eigenvalue"},
    "`shrink`": {"shrink": False},
    "`repair`": {"repair": False},
    "`repair_rule` spread": {"repair_rule": "percentile"},
    "`context`": {"context": False},
    **{f"Score: {name.replace('_', ' ')}": {name: 0.0} for name in Tuning._fields},
}


class Result(NamedTuple):
    max_f1: Floats  # this and the next have an entry for each set
    pooled_f1: Floats
    synthetic: float
    false_alarms: float  # on the worst kind of quiet series


@contextlib.contextmanager
def _weighted(weights: Tuning) -> Iterator[None]:
    with mock.patch.object(
        model, "settings_of", lambda options: settings_of(options)._replace(tuning=weights)
    ):
        yield


def measure(sets: list[LabelledSet], changes: dict[str, Any]) -> Result:
    options = {name: value for name, value in changes.items() if name not in Tuning._fields}
    with _weighted(Tuning(**{name: changes[name] for name in changes.keys() - options.keys()})):
        scored = [(data, rpe(**options)(data)) for data in sets]
        return Result(
            np.array([data.max_f1(scores) for data, scores in scored]),
            np.array([data.pooled_f1(scores) for data, scores in scored]),
            float(np.mean([scenario_f1(name, **options).mean() for name in SCENARIOS])),
            max(false_alarms(name, (24, 5000), **options) for name in QUIET),
        )


def random_weights(count: int) -> list[dict[str, float]]:
    """Each weight from half to twice its own value. The shipped weights are not among them."""
    factors = 2 ** np.random.default_rng(0).uniform(-1, 1, (count, len(Tuning._fields)))
    return [dict(zip(Tuning._fields, (row * Tuning()).tolist(), strict=True)) for row in factors]


def chosen_without(results: list[Result], left_out: int) -> Result:
    """The best on the other sets, among those that do their duty on generated series."""
    fit = [result for result in results if result.synthetic >= 0.94 and result.false_alarms <= 1]
    return max(fit or results, key=lambda result: np.delete(result.max_f1, left_out).mean())
