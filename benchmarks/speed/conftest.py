"""Times each case for a point, and closes with the ratios within each group.

The cases of a group take turns and keep their best time, so that a machine whose speed drifts
treats them alike.
"""

from collections.abc import Callable
from typing import Any

import numba
import pytest
import scipy.linalg  # noqa: F401  (loads the BLAS that plain Numba calls)
from threadpoolctl import threadpool_info, threadpool_limits

Measure = Callable[..., None]
in_turns = pytest.mark.parametrize("turn", range(5))
_BEST = pytest.StashKey[dict[str, dict[str, float]]]()


@pytest.fixture
def measure(benchmark: Any, request: pytest.FixtureRequest) -> Measure:
    """Runs `work` on one BLAS thread, and keeps its best nanoseconds a point."""

    def run(group: str, name: str, work: Callable[[], Any], points: int, rounds: int = 2) -> None:
        benchmark.group, benchmark.extra_info["points"] = group, points
        with threadpool_limits(1):
            benchmark.pedantic(work, rounds=rounds)
        best = request.config.stash.setdefault(_BEST, {}).setdefault(group, {})
        best[name] = min(benchmark.stats["min"] / points * 1e9, best.get(name, float("inf")))

    return run


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    say = terminalreporter.write_line
    blas = sorted({str(pool.get("architecture")) for pool in threadpool_info()} - {"None"})
    say(f"Compiled for: {numba.config.CPU_NAME or 'this processor'}. BLAS: {', '.join(blas)}.")
    for group, best in config.stash.get(_BEST, {}).items():
        first = next(iter(best.values()))
        say(f"\n| {group} | ns a point | points a second | times the first |\n|---|---|---|---|")
        for name, cost in best.items():
            say(f"| {name} | {cost:,.1f} | {1e9 / cost:,.0f} | {first / cost:.3g} |")
