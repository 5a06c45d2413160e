"""What a user waits for: `score` beside a rolling median, and start-up beside the bare imports."""

from pathlib import Path

import pytest

import rpe_fast
from benchmarks.etl.processes import python, score
from benchmarks.speed.conftest import Measure, in_turns
from benchmarks.speed.fleets import rolling_median, seasonal


@pytest.mark.parametrize("case", ["rolling-median", "score"])
@in_turns
def test_seasonal(measure: Measure, turn: int, case: str) -> None:
    frame = seasonal(500)
    work = rpe_fast.score if case == "score" else rolling_median
    measure("seasonal", case, lambda: work(frame), len(frame))


@pytest.fixture(scope="module")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("start-up")
    seasonal(10).sort("timestamp", "series").head(3000).write_parquet(folder / "in.parquet")
    return folder


@pytest.mark.parametrize("case", ["imports", "first-run", "later-run"])
@pytest.mark.parametrize("turn", range(5))
def test_start_up(measure: Measure, folder: Path, turn: int, case: str) -> None:
    """Each turn has a new cache, which its first run fills."""
    files = folder / "in.parquet", "-o", folder / "out.parquet"
    cache = str(folder / f"cache-{turn}")
    if case == "imports":
        measure("start-up", case, lambda: python("-c", "import numba, polars"))
    else:
        measure("start-up", case, lambda: score(*files, NUMBA_CACHE_DIR=cache))
