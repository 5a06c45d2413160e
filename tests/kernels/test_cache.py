"""The cache of compiled code, in processes of their own and on a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rpe_fast

PROGRAM = """
import logging
import numpy as np
from rpe_fast.kernels.probe import first, second

logging.basicConfig(level=logging.INFO)
print(first(np.ones(3)), second(np.ones(3)))
"""
PROBE = """
from rpe_fast.kernels.linalg.callee import weight
from rpe_fast.kernels.compiler.jit import kernel

@kernel
def first(values):
    return values[0] * weight()

@kernel
def second(values):
    return values[1] + weight()
"""
CALLEE = """
from rpe_fast.kernels.compiler.jit import stage

@stage
def weight():
    return {}
"""


@pytest.fixture
def kernels(tmp_path):
    folder, skipped = tmp_path / "rpe_fast", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(rpe_fast.__file__).parent, folder, ignore=skipped)
    (folder / "kernels/probe.py").write_text(PROBE)
    (folder / "kernels/linalg/callee.py").write_text(CALLEE.format(2.0))
    return folder / "kernels"


def start(kernels):
    root = kernels.parents[1]
    environment = {
        k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    return subprocess.Popen(
        [sys.executable, "-B", "-c", PROGRAM],
        cwd=root,
        env=environment | {"HOME": str(root / "home")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def run(kernels):
    return start(kernels).communicate()


def test_processes_that_race_on_an_empty_cache_fill_it(kernels):
    racers = [start(kernels) for _ in range(3)]
    results = [racer.communicate() for racer in racers]
    assert [printed for printed, _ in results] == ["2.0 3.0\n"] * 3
    assert max(said.count("Compiling") for _, said in results) == 1
    assert run(kernels) == ("2.0 3.0\n", "")


def test_a_damaged_cache_and_an_edited_nested_callee_are_compiled_again(kernels):
    run(kernels)
    for path in (kernels / "__pycache__").glob("*.compiled"):
        path.write_bytes(path.read_bytes()[:-100])
    printed, said = run(kernels)
    assert (printed, said.count("Compiling")) == ("2.0 3.0\n", 1)
    (kernels / "linalg/callee.py").write_text(CALLEE.format(5.0))
    assert run(kernels)[0] == "5.0 6.0\n"


def test_a_read_only_install_uses_the_home_folder_or_says_so_once(kernels):
    # A file in a folder's place stops the superuser too.
    (kernels / "__pycache__").touch()
    (home := kernels.parents[1] / "home").touch()
    printed, said = run(kernels)
    assert (printed, said.count("Cannot keep compiled code")) == ("2.0 3.0\n", 1)
    home.unlink()
    assert "Cannot keep" not in run(kernels)[1]
    assert run(kernels) == ("2.0 3.0\n", "")
