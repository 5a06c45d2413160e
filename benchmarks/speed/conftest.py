"""Times each case for a point, and closes with the ratios within each group."""

import itertools
from collections.abc import Callable
from typing import Any

import numba
import pytest
import scipy.linalg  # noqa: F401  (loads the BLAS that plain Numba calls)
from threadpoolctl import threadpool_info, threadpool_limits

Measure = Callable[..., float]
_RESULTS = pytest.StashKey[list[tuple[str, str, float]]]()


@pytest.fixture
def measure(benchmark: Any, request: pytest.FixtureRequest) -> Measure:
    """Runs `work` on one BLAS thread, and returns its best nanoseconds a point."""

    def run(group: str, name: str, work: Callable[[], Any], points: int, rounds: int = 7) -> float:
        benchmark.group, benchmark.extra_info["points"] = group, points
        with threadpool_limits(1):
            benchmark.pedantic(work, rounds=rounds, warmup_rounds=1)
        nanoseconds: float = benchmark.stats["min"] / points * 1e9
        request.config.stash.setdefault(_RESULTS, []).append((group, name, nanoseconds))
        return nanoseconds

    return run


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    say = terminalreporter.write_line
    blas = sorted({str(pool.get("architecture")) for pool in threadpool_info()} - {"None"})
    say(f"Compiled for: {numba.config.CPU_NAME or 'this processor'}. BLAS: {', '.join(blas)}.")
    for group, members in itertools.groupby(config.stash.get(_RESULTS, []), lambda row: row[0]):
        rows = list(members)
        say(f"\n| {group} | ns a point | points a second | times the first |\n|---|---|---|---|")
        for _, name, cost in rows:
            say(f"| {name} | {cost:,.1f} | {1e9 / cost:,.0f} | {rows[0][2] / cost:.3g} |")
