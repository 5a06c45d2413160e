"""Installed from a wheel and from a git URL, the command works away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast.demo.synthetic import paper_signal

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, **settings):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr
    return done


def files_under(folder):
    found = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in found if path.is_file()}


@pytest.fixture
def source(tmp_path):
    folder, skipped = tmp_path / "source", shutil.ignore_patterns("__pycache__")
    for name in ("rpe_fast", "kernels"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=skipped)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


def as_wheel(source):
    run(*PIP, "wheel", *OFFLINE, source, "--wheel-dir", source / "dist")
    return next((source / "dist").glob("rpe_fast-*.whl"))


def as_git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *command, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("packed", [as_wheel, as_git_url])
def test_an_installed_copy_scores_alike_and_compiles_nothing_again(tmp_path, source, packed):
    site = tmp_path / "site"
    run(*PIP, "install", *OFFLINE, "--target", site, packed(source))
    kernels = {"kernels" / path for path in files_under(source / "kernels")}
    assert files_under(site / "rpe_fast") == files_under(source / "rpe_fast") | kernels
    assert not (site / "kernels").exists()

    values = paper_signal(np.random.default_rng(0), 1, 400)[0]
    frame = pl.DataFrame(
        {"series": ["a", "b"] * 200, "timestamp": np.arange(400) // 2, "value": values}
    )
    frame.write_parquet(tmp_path / "in.parquet")
    environment = os.environ | {"PYTHONPATH": str(site)}
    where = "import rpe_fast.kernels as k; print(k.__file__)"
    assert str(site) in run(sys.executable, "-c", where, cwd=tmp_path, env=environment).stdout

    # Compiled code is named by its source's text, so the checkout's serves the copy too.
    want = rpe_fast.score(frame)
    compiled = site / "rpe_fast/kernels/__pycache__"
    for path in (ROOT / "kernels/__pycache__").glob("*.compiled"):
        shutil.copy(path, compiled)
    command = [site / "bin/rpe-fast", "score", "in.parquet", "-o", "out.parquet"]
    run(*command, cwd=tmp_path, env=environment)
    assert "Compiling" not in run(*command, cwd=tmp_path, env=environment).stderr
    assert_frame_equal(pl.read_parquet(tmp_path / "out.parquet"), want)
