"""Times each case, and closes with a Markdown table for each group and one for the targets.

The cases of a group take turns, so that a machine whose speed drifts treats them alike. Each is
given by the median of its turns.
"""

import statistics
from collections.abc import Callable
from typing import Any

import numba
import pytest
import scipy.linalg  # noqa: F401  (loads the BLAS that plain Numba calls)
from threadpoolctl import threadpool_info, threadpool_limits

Measure = Callable[..., None]
in_turns = pytest.mark.parametrize("turn", range(7))
_TIMES = pytest.StashKey[dict[str, dict[str, list[float]]]]()

# Each is the time of one case of a group over that of another, with its target.
_TARGETS = (
    ("The default, times plain Numba", "1000x5000", "plain-numba", "fleet-1", "at least 50"),
    ("`paper`, times plain Numba", "1000x5000", "plain-numba", "paper-1", "at least 60"),
    ("The default, two threads over one", "1000x5000", "fleet-1", "fleet-2", "at least 1.7"),
    ("`paper`, two threads over one", "1000x5000", "paper-1", "paper-2", "at least 1.7"),
    ("`score` over a rolling median", "seasonal", "score", "rolling-median", "at most 1.8"),
    ("A first run over the imports", "start-up", "first-run", "imports", "at most 15"),
    ("A later run over the imports", "start-up", "later-run", "imports", ""),
)


@pytest.fixture
def measure(benchmark: Any, request: pytest.FixtureRequest) -> Measure:
    """Runs `work` on one BLAS thread, and keeps its nanoseconds a point, or else its seconds."""

    def run(group: str, name: str, work: Callable[[], Any], points: float = 1e9) -> None:
        benchmark.group = group
        benchmark.extra_info["points"] = points
        with threadpool_limits(1):
            benchmark.pedantic(work)
        times = request.config.stash.setdefault(_TIMES, {}).setdefault(group, {})
        times.setdefault(name, []).append(benchmark.stats["min"] / points * 1e9)

    return run


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    say = terminalreporter.write_line
    blas = sorted({str(pool.get("architecture")) for pool in threadpool_info()} - {"None"})
    say(f"Compiled for: {numba.config.CPU_NAME or 'this processor'}. BLAS: {', '.join(blas)}.")
    medians = {
        group: {name: statistics.median(turns) for name, turns in times.items()}
        for group, times in config.stash.get(_TIMES, {}).items()
    }
    for group, costs in medians.items():
        first = next(iter(costs.values()))
        unit = "seconds" if group == "start-up" else "ns a point"
        say(f"\n| {group} | {unit} | speed over the first |\n|---|--:|--:|")
        for name, cost in costs.items():
            say(f"| {name} | {cost:,.{2 if cost < 100 else 0}f} | {first / cost:.3g} |")
    ratios = [
        f"| {label} | {costs[over] / costs[under]:.3g} | {target} |"
        for label, group, over, under, target in _TARGETS
        if {over, under} <= (costs := medians.get(group, {})).keys()
    ]
    if ratios:
        say("\n| Ratio | Measured | Target |\n|---|--:|---|\n" + "\n".join(ratios))
