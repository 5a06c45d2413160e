"""Compile the kernels ahead of their first use."""

import os
import subprocess
import sys
from pathlib import Path

from rpe_fast.errors import InputError
from rpe_fast.support.threads import run_tasks, thread_count

NATIVE = "native"
_USUAL_LEVEL = "x86-64-v3"


def compile(cpu: str | None = None) -> list[Path]:
    """Fill the kernel cache, so that later runs start at once whatever their options.

    Otherwise the first run compiles what it needs. Where no cache folder is writable, every run
    does so, with a warning.

    Args:
        cpu: The oldest processors to compile for: "x86-64", "x86-64-v2", "x86-64-v3" (AVX2) or
            "x86-64-v4" (AVX-512). Each newer level gets its own code too, and a run loads the
            best that its processor can execute. "native" compiles for this processor alone.
            The default is "x86-64-v3" on x86-64, and "native" elsewhere.

    Returns:
        The files in the cache. The variable NUMBA_CACHE_DIR chooses their folder.

    Example:
        >>> import rpe_fast
        >>> files = rpe_fast.compile("native")  # doctest: +SKIP
    """
    from rpe_fast.kernels.compiler.targets import IS_X86_64, LANES, LEVELS, lanes_for

    choices = (NATIVE, *LEVELS) if IS_X86_64 else (NATIVE,)
    if cpu is None:
        cpu = _USUAL_LEVEL if IS_X86_64 else NATIVE
    if cpu not in choices:
        raise InputError(f"cpu (--cpu) must be one of {', '.join(choices)} here, not {cpu!r}")
    by_width: dict[int, list[str]] = {}
    if cpu == NATIVE:
        by_width[LANES] = []
    else:
        for level in LEVELS[LEVELS.index(cpu) :]:
            by_width.setdefault(lanes_for(level), []).append(level)
    made = run_tasks(lambda job: _compile_apart(*job), list(by_width.items()), thread_count(None))
    return [file for files in made for file in files]


def _compile_apart(lanes: int, levels: list[str]) -> list[Path]:
    """In a process of its own, because the number of lanes is fixed on import."""
    done = subprocess.run(
        [sys.executable, "-P", "-m", "rpe_fast.api.trial_runs", *levels],
        env=os.environ | {"RPE_FAST_LANES": str(lanes), "PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
    )
    if done.returncode:
        reasons = done.stderr.decode(errors="replace").strip().splitlines()
        raise OSError(reasons[-1] if reasons else f"the compiler ended with {done.returncode}")
    return [Path(os.fsdecode(name)) for name in done.stdout.split(b"\0")]
