import contextlib
import json
import threading
from types import SimpleNamespace

import polars as pl
import pytest
from hypothesis import HealthCheck, settings

from benchmarks.data import data_folder as find_data_folder
from rpe_fast.cli import run
from rpe_fast.pipeline import stream
from rpe_fast.support.memory import Budget

# The first example of a test may have to compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def no_streaming_in_callbacks():
    """Make a sure failure of a rare deadlock: a streaming query within `map_batches`."""
    thread = threading.local()
    map_batches = pl.Expr.map_batches
    collect = pl.LazyFrame.collect

    def marked(expression, function, *arguments, **keywords):
        def callback(column):
            depth = getattr(thread, "depth", 0)
            thread.depth = depth + 1
            try:
                return function(column)
            finally:
                thread.depth = depth

        return map_batches(expression, callback, *arguments, **keywords)

    def checked(frame, **keywords):
        # Polars 1 runs eager operations through `collect`, with optimizations of their own.
        is_in_memory = keywords.get("engine") == "in-memory" or "optimizations" in keywords
        assert is_in_memory or not getattr(thread, "depth", 0), "a streaming query in a callback"
        return collect(frame, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pl.Expr, "map_batches", marked)
        patch.setattr(pl.LazyFrame, "collect", checked)
        yield


@pytest.fixture(scope="session")
def data_folder():
    folder = find_data_folder()
    if not folder.is_dir():
        pytest.skip(f"the public data sets are not in {folder}: set RPE_FAST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def small_budget():
    """Within this, a run has so few bytes that a small fleet takes a huge one's paths."""

    @contextlib.contextmanager
    def within(working):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Budget, "within", lambda *_: Budget(working))
            patch.setattr(Budget, "row_group_in", 1_000_000)
            patch.setattr(Budget, "row_group_out", 1_000_000)
            patch.setattr(stream, "BATCH_ROWS", 500)
            yield

    return within


@pytest.fixture
def command(tmp_path_factory, capsys):
    """Run `rpe-fast score`, and return its status, messages, summary and output."""
    output = tmp_path_factory.mktemp("output") / "scored.parquet"

    def score(*arguments):
        output.unlink(missing_ok=True)
        status = run(["score", *map(str, arguments), "-o", str(output), "--json"])
        printed = capsys.readouterr()
        assert output.exists() == (status == 0)
        return SimpleNamespace(
            status=status,
            errors=printed.err,
            summary=None if status else json.loads(printed.out),
            frame=None if status else pl.read_parquet(output),
        )

    return score


@pytest.fixture
def scored(command):
    """The output of a command that must succeed."""

    def frame(*arguments):
        result = command(*arguments)
        assert result.status == 0, result.errors
        return result.frame

    return frame


@pytest.fixture
def refused(command):
    """The message of a command that must be refused."""

    def message(*arguments):
        result = command(*arguments)
        assert result.status == 2, result.errors
        return result.errors

    return message
