"""The manual's `python` and `sh` examples run, page by page, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import rpe_fast
from rpe_fast.demo.synthetic import paper_signal

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLES = {
    name: found
    for name, path in PAGES.items()
    if (found := re.findall(r"^```(python|sh)\n(.*?)^```", path.read_text("utf-8"), re.M | re.S))
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the two files that examples start from."""
    values = paper_signal(np.random.default_rng(0), 12, 1000) + 50
    values[np.arange(12), 400 + 40 * np.arange(12)] += 8
    hours = np.datetime64("2026-01-01", "us") + np.arange(1000) * np.timedelta64(1, "h")
    names = np.repeat([f"host-{number:04}" for number in range(1, 13)], 1000)
    frame = pl.DataFrame(
        {"series": names, "timestamp": np.tile(hours, 12), "value": values.ravel()}
    )
    monkeypatch.chdir(tmp_path)
    frame.write_parquet("metrics.parquet")
    rpe_fast.score_file("metrics.parquet", "scored.parquet")


@pytest.mark.parametrize("page", EXAMPLES)
def test_examples_run(page, folder):
    names = {"__name__": "example"}
    command = f'rpe-fast() {{ "{sys.executable}" -m rpe_fast "$@"; }}\n'
    for language, code in EXAMPLES[page]:
        if language == "python":
            exec(compile(code, page, "exec"), names)
            continue
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        shell = ["bash", "-euo", "pipefail", "-c", command + code]
        done = subprocess.run(shell, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, code + done.stderr


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[page].read_text("utf-8"))
    assert [link for link in links if not (PAGES[page].parent / link).exists()] == []


def test_the_table_of_options_gives_each_preset_as_it_is():
    rows = re.findall(
        r"^\| `(\w+)` \|.*\| `(.+)` \| ?`?(.*?)`? \|$", PAGES["options.md"].read_text("utf-8"), re.M
    )
    for preset, column in (("paper", 1), ("fleet", 2)):
        want = rpe_fast.Options.from_preset(preset).as_dict()
        assert {row[0]: row[column] or row[1] for row in rows} == {
            k: str(v) for k, v in want.items()
        }
