"""Run a Python process, and measure it from outside."""

import json
import os
import subprocess
import sys
import time
from typing import Any, NamedTuple


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    output: str

    @property
    def summary(self) -> Any:
        """What `score --json` printed."""
        return json.loads(self.output)


def python(*arguments: object, **environment: str) -> Measured:
    """Run Python to its end. The peak is never below this process's own, so keep that small."""
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as child:
        assert child.stdout is not None
        output = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measured(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak, output)


def score(*arguments: object, **environment: str) -> Measured:
    """Run `rpe-fast score`."""
    return python("-m", "rpe_fast", "score", *arguments, "--json", "--quiet", **environment)


def write_fleet(path: object, series: int, length: int, order: str, start: int = 0) -> None:
    """Generate a fleet, in a process of its own."""
    python("-m", "benchmarks.etl.generate", path, series, length, order, start)
