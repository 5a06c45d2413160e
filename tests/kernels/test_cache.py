"""The cache of compiled code, in processes of their own and on a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rpe_fast
from rpe_fast.kernels.compiler import cache, targets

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
def weight() -> float:
    return {}
"""


@pytest.fixture
def kernels(tmp_path):
    folder, skipped = tmp_path / "rpe_fast", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(rpe_fast.__file__).parent, folder, ignore=skipped)
    (folder / "kernels/probe.py").write_text(PROBE)
    (folder / "kernels/linalg/callee.py").write_text(CALLEE.format(2.0))
    return folder / "kernels"


def start(kernels, program=PROGRAM, **variables):
    root = kernels.parents[1]
    environment = {
        k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    return subprocess.Popen(
        [sys.executable, "-B", "-c", program],
        cwd=root,
        env=environment | {"HOME": str(root / "home")} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def run(kernels, program=PROGRAM, **variables):
    return start(kernels, program, **variables).communicate()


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


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    cache.say_once.cache_clear()
    return cache.write("entry", b"code")


@pytest.mark.parametrize("opened", ["", "entry"], ids=["folder", "file"])
def test_a_cache_that_others_can_write_to_is_not_loaded(cache_folder, opened, caplog):
    assert cache.read("entry") == b"code"
    (cache_folder / opened).chmod(0o777)
    assert cache.read("entry") is None
    assert cache.read("entry") is None
    assert caplog.text.count("other users can write to it") == 1
    assert (cache.write("other", b"code") is None) == (opened == "")


def test_another_users_cache_is_not_loaded(cache_folder):
    if os.geteuid():
        pytest.skip("only the superuser can give a file away")
    os.chown(cache_folder / "entry", 54321, -1)
    assert cache.read("entry") is None


def test_a_loose_umask_leaves_the_cache_loadable(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    before = os.umask(0)
    try:
        cache.write("entry", b"code")
    finally:
        os.umask(before)
    assert cache.read("entry") == b"code"


def test_a_file_under_another_name_is_not_loaded(cache_folder):
    (cache_folder / "entry").rename(cache_folder / "other")
    assert cache.read("other") is None


def test_unoptimised_code_never_serves_a_later_run(kernels):
    assert run(kernels, NUMBA_OPT="0")[0] == "2.0 3.0\n"
    assert "Compiling" in run(kernels)[1]


@pytest.mark.parametrize(
    "setting",
    [
        "llvmlite.__version__",
        "llvmlite.binding.llvm_version_info",
        "numba.__version__",
        "numpy.__version__",
        "sys.version",
        "numba.config.OPT",
        "numba.config.BOUNDSCHECK",
        "rpe_fast.kernels.compiler.cache.LANES",
    ],
)
def test_the_key_holds_all_that_changes_the_code(setting, monkeypatch):
    before = cache.entry_name(run, (), targets.native())
    monkeypatch.setattr(setting, "other")
    assert cache.entry_name(run, (), targets.native()) != before


AHEAD = """
from rpe_fast.kernels.compiler.jit import keep_kernels_in_use
from rpe_fast.kernels.compiler.targets import Target
keep_kernels_in_use(Target("x86-64-v3"))
"""


@pytest.mark.skipif(targets.Target("x86-64-v3") not in targets.runnable(), reason="needs AVX2")
def test_code_for_a_level_serves_other_processors_but_only_those_that_can_run_it(kernels):
    assert run(kernels, PROGRAM + AHEAD, RPE_FAST_LANES="4")[0] == "2.0 3.0\n"
    other = {"NUMBA_CPU_NAME": "nehalem", "RPE_FAST_LANES": "4"}  # with this processor's features
    assert run(kernels, **other) == ("2.0 3.0\n", "")
    printed, said = run(kernels, **other, NUMBA_ENABLE_AVX="0")
    assert (printed, said.count("Compiling")) == ("2.0 3.0\n", 1)


def test_a_level_needs_every_feature_of_those_below_it():
    old = {"cmov", "cx8", "fxsr", "mmx", "sse", "sse2"}
    wide = {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}
    assert targets.levels_within(old | wide) == ["x86-64"]
    assert targets.levels_within({"neon"}) == []


def test_compiling_needs_no_second_process(kernels):
    assert run(kernels, "import sys; sys.executable = '/absent'" + PROGRAM)[0] == "2.0 3.0\n"
