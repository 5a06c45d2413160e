"""A run that is killed, interrupted or out of disk leaves whole files, and can be run again."""

import errno
import os
import resource
import shutil
import signal
import sys

import polars as pl
import pytest

import rpe_fast
from rpe_fast import cli
from rpe_fast.io import writing
from tests.pipeline.fleets import assert_same, between, fleet, names_in, start_python

FLEET = fleet(series=40, order="shuffled")
COMMAND = ["score", "in.parquet", "-o", "out.parquet", "--state", "state"]
FILES = ["in.parquet", "out.parquet", "state"]

# Runs the command, and sends itself a signal just before the given call of a function.
DYING = """
import importlib, itertools, os, sys
from rpe_fast import cli
from rpe_fast.io import writing

module, name, call, signal = sys.argv[1:5]
module, calls = importlib.import_module(module), itertools.count(1)
real = getattr(module, name)

def trap(*arguments, **keywords):
    if next(calls) == int(call):
        os.kill(os.getpid(), int(signal))
    return real(*arguments, **keywords)

setattr(module, name, trap)
sys.exit(cli.run(sys.argv[5:]))
"""


def contents(folder):
    return tuple((folder / name).read_bytes() for name in FILES[1:])


@pytest.fixture
def step(tmp_path, monkeypatch):
    """A folder about to take its second increment, with its output and state before and after."""
    folder = tmp_path / "step"
    folder.mkdir()
    monkeypatch.chdir(folder)
    between(FLEET, 0, 200).write_parquet("in.parquet")
    assert cli.run(COMMAND) == 0
    between(FLEET, 200, 400).write_parquet("in.parquet")
    twin = shutil.copytree(folder, tmp_path / "twin")
    rpe_fast.score_file(*(twin / name for name in FILES))
    return folder, contents(folder), contents(twin)


@pytest.mark.parametrize(
    ("function", "call", "stop", "replaced"),
    [
        ("filelock FileLock", 2, signal.SIGKILL, 0),
        ("rpe_fast.state.checksum stamped", 2, signal.SIGKILL, 0),
        ("os replace", 2, signal.SIGKILL, 1),
        ("shutil rmtree", 1, signal.SIGKILL, 2),
        ("rpe_fast.pipeline.stream among", 1, signal.SIGTERM, 0),
        ("rpe_fast.io.writers.sink size_of", 2, signal.SIGINT, 0),
    ],
)
def test_a_stopped_run_can_be_run_again(step, function, call, stop, replaced):
    folder, old, new = step
    process = start_python("-c", DYING, *function.split(), call, int(stop), *COMMAND)
    _, errors = process.communicate(timeout=120)
    assert contents(folder) == new[:replaced] + old[replaced:]
    if stop == signal.SIGKILL:
        assert process.returncode == -stop
    else:
        assert (process.returncode, errors.strip()) == (1, "Error: interrupted")
        assert names_in(folder) == FILES
    assert cli.run(COMMAND) == 0
    assert contents(folder) == new
    assert names_in(folder) == FILES


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files as Linux does")
@pytest.mark.parametrize("working", [10**9, 10**6])
def test_a_disk_that_fills_at_any_point_changes_nothing(step, small_budget, capsys, working):
    folder, old, new = step
    output, state = map(len, new)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (2000, output // 2, output * 9 // 10, max(output, state) * 9 // 10):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with small_budget(working):
                status = cli.run(COMMAND)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert status == 1 and os.strerror(errno.EFBIG) in capsys.readouterr().err
        assert contents(folder) == old and names_in(folder) == FILES
    assert cli.run(COMMAND) == 0
    assert_same(pl.read_parquet("out.parquet"), between(rpe_fast.score(FLEET), 200, 400))


@pytest.mark.parametrize("failing", [1, 2])
def test_a_disk_that_is_found_full_only_on_flushing_changes_nothing(step, monkeypatch, failing):
    folder, old, _ = step
    calls = []

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) == failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    assert cli.run(COMMAND) == 1
    assert contents(folder) == old and names_in(folder) == FILES


def test_a_run_leaves_the_scratch_folder_of_a_live_one_alone(tmp_path):
    with writing.whole_file(tmp_path / "out") as first:
        first.write_text("first")
        with writing.whole_file(tmp_path / "out") as second:
            second.write_text("second")
    assert (tmp_path / "out").read_text() == "first" and names_in(tmp_path) == ["out"]
