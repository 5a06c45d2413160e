"""Run a page's `sh` and `python` blocks. A `text` block straight after one holds its output."""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import rpe_fast
from rpe_fast.demo.synthetic import paper_signal

ROOT = Path(__file__).resolve().parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLE = re.compile(
    r"^(?P<block>```(?P<language>python|sh)\n(?P<code>.*?)^```\n)(?P<output>\n```text\n.*?^```\n)?",
    re.MULTILINE | re.DOTALL,
)


def shows_output(page: str) -> bool:
    """Whether any example of a page is followed by its output."""
    return any(example["output"] for example in EXAMPLE.finditer(page))


def run_page(page: str, folder: Path) -> str:
    """Run a page's examples in order in an empty folder, and return it with their new outputs."""
    names: dict[str, Any] = {"__name__": "example"}

    def run(example: re.Match[str]) -> str:
        code = example["code"]
        printed = _python(code, names) if example["language"] == "python" else _shell(code, folder)
        printed = re.sub(r"(?m)^Compiling the kernels.*\n", "", printed)
        printed = printed.replace(f"{folder.resolve()}{os.sep}", "")
        return example["block"] + (f"\n```text\n{printed}```\n" if example["output"] else "")

    with contextlib.chdir(folder):
        _prepare(folder)
        return EXAMPLE.sub(run, page)


def _prepare(folder: Path) -> None:
    """The command, the sample files, and the two files that stand for the reader's own."""
    command = folder / "bin" / "rpe-fast"
    command.parent.mkdir()
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m rpe_fast "$@"\n')
    command.chmod(0o755)
    shutil.copytree(ROOT / "examples", folder / "examples")
    values = paper_signal(np.random.default_rng(0), 12, 1000) + 50
    values[np.arange(12), 400 + 40 * np.arange(12)] += 8
    hours = np.datetime64("2026-01-01", "us") + np.arange(1000) * np.timedelta64(1, "h")
    names = np.repeat([f"host-{number:04}" for number in range(1, 13)], 1000)
    frame = pl.DataFrame(
        {"series": names, "timestamp": np.tile(hours, 12), "value": values.ravel()}
    )
    frame.write_parquet(folder / "metrics.parquet")
    rpe_fast.score_file(folder / "metrics.parquet", folder / "scored.parquet")


def _python(code: str, names: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, "example", "exec"), names)
    return printed.getvalue()


def _shell(code: str, folder: Path) -> str:
    path = f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", code],
        env=os.environ | {"PYTHONPATH": str(ROOT), "PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"an example exited with {done.returncode}:\n{code}\n{done.stdout}")
    return done.stdout
