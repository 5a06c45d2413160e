"""The whole command beside Polars alone, and its start-up beside the bare imports.

    pytest benchmarks/etl --benchmark-columns=min,median,max

The figure in brackets is the ratio to the fastest of a group.
"""

from pathlib import Path

import pytest
from pytest_benchmark.fixture import BenchmarkFixture

from benchmarks.etl.processes import python, score, write_fleet

COPY = "import sys, polars; polars.read_parquet(sys.argv[1]).write_parquet(sys.argv[2])"


@pytest.fixture(scope="module")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Holds 2,000 series of 10,000 interleaved rows, scored too, and a tiny fleet."""
    folder = tmp_path_factory.mktemp("fleet")
    write_fleet(folder / "large", 2000, 10_000, "time")
    write_fleet(folder / "tiny", 10, 300, "time")
    score(folder / "large", "-o", folder / "scored")
    return folder


def measure(benchmark: BenchmarkFixture, rounds: int, *arguments: object) -> None:
    """Time a process. Old outputs go first, since freeing their disk is no part of the work."""

    def remove_output() -> None:
        if isinstance(arguments[-1], Path):
            arguments[-1].unlink(missing_ok=True)

    last = benchmark.pedantic(  # type: ignore[no-untyped-call]
        lambda: python(*arguments), setup=remove_output, rounds=rounds, warmup_rounds=1
    )
    benchmark.extra_info.update(cpu_seconds=last.cpu_seconds, peak_bytes=last.peak_bytes)
    remove_output()


@pytest.mark.benchmark(group="20 million rows, file to file")
def test_polars_rewrites_the_scored_file(benchmark: BenchmarkFixture, folder: Path) -> None:
    measure(benchmark, 5, "-c", COPY, folder / "scored", folder / "out")


@pytest.mark.benchmark(group="20 million rows, file to file")
@pytest.mark.parametrize("preset", ["paper", "fleet"])
def test_score(benchmark: BenchmarkFixture, folder: Path, preset: str) -> None:
    command = ("-m", "rpe_fast", "score", "--preset", preset, folder / "large")
    measure(benchmark, 5, *command, "-o", folder / "out")


@pytest.mark.benchmark(group="start-up")
def test_import_numba_and_polars(benchmark: BenchmarkFixture) -> None:
    measure(benchmark, 10, "-c", "import numba, polars")


@pytest.mark.benchmark(group="start-up")
def test_score_a_tiny_file(benchmark: BenchmarkFixture, folder: Path) -> None:
    measure(benchmark, 10, "-m", "rpe_fast", "score", folder / "tiny", "-o", folder / "out")


@pytest.mark.benchmark(group="first run")
def test_score_a_tiny_file_with_nothing_compiled(
    benchmark: BenchmarkFixture, folder: Path, tmp_path: Path
) -> None:
    benchmark.pedantic(  # type: ignore[no-untyped-call]
        lambda: score(folder / "tiny", "-o", folder / "out", NUMBA_CACHE_DIR=str(tmp_path))
    )
