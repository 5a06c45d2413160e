"""Compiling ahead. `tests/kernels/test_cache.py` tests code for other processors."""

import re
from pathlib import Path

import pytest

import rpe_fast
from rpe_fast.cli import run

KERNELS = Path(rpe_fast.__file__).parent / "kernels"


def test_every_kernel_is_compiled():
    defined = {
        f"{path.stem}.{name}"
        for path in KERNELS.rglob("*.py")
        for name in re.findall(r"^@kernel\ndef (\w+)", path.read_text(), re.MULTILINE)
    }
    files = rpe_fast.compile("native")
    assert {file.name.rsplit(".", 2)[0] for file in files} == defined
    assert all(file.stat().st_size for file in files)


def test_an_unknown_level_is_refused_with_the_choices(capsys):
    assert run(["compile", "--cpu", "avx2"]) == 2
    assert "must be one of native" in capsys.readouterr().err
    with pytest.raises(rpe_fast.InputError, match="not 3"):
        rpe_fast.compile(3)
