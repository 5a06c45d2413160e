import json
from types import SimpleNamespace

import polars as pl
import pytest

from rpe_fast.cli import run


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
