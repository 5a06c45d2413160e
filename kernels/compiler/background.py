"""Share the stages of a kernel between this process and one or two helpers.

Threads would not do: Numba's passes hold the GIL, and llvmlite lets one call into LLVM at a time.
Run as a module, this is a helper. Whatever a helper cannot do, this process does itself.
"""

import atexit
import contextlib
import gc
import os
import pickle
import subprocess
import sys
import threading
from typing import IO, Any

from rpe_fast.kernels.compiler.compiling import Job, Unit, compile_stage, warm_up
from rpe_fast.support.threads import thread_count

_MOST_HELPERS = 2  # each takes a second and about 150 MB to start
_IDLE_SECONDS = 2.0  # that a helper waits for the next kernel


class _Board:
    """The stages that are wanted, under way and done. Kernels share those that are done."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.wanted: list[Job] = []
        self.claimed: set[Job] = set()
        self.done: dict[Job, Unit] = {}
        self.helpers: list[threading.Thread] = []

    def needed(self) -> list[Job]:
        """The wanted stages and, as far as they are known yet, those that they call."""
        jobs = list(self.wanted)
        for job in jobs:
            if job in self.done:
                jobs += [callee for callee in self.done[job].callees if callee not in jobs]
        return jobs

    def claim(self) -> Job | None:
        for job in self.needed():
            if job not in self.done and job not in self.claimed:
                self.claimed.add(job)
                return job
        return None

    def release(self, job: Job, unit: Unit | None) -> None:
        with self.changed:
            if unit is not None:
                self.done[job] = unit
            self.claimed.discard(job)
            self.changed.notify_all()


_board = _Board()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Board.__init__(_board))


def start_helpers() -> None:
    """Have the helpers get ready, if there are processors for them."""
    _board.helpers = [helper for helper in _board.helpers if helper.is_alive()]
    while len(_board.helpers) < min(thread_count(None) - 1, _MOST_HELPERS):
        _board.helpers.append(threading.Thread(target=_relay, name="rpe-fast-compile", daemon=True))
        _board.helpers[-1].start()


def want(jobs: list[Job]) -> None:
    """Let the helpers begin on these stages."""
    with _board.changed:
        _board.wanted = jobs
        _board.changed.notify_all()


def finish() -> list[bytes]:
    """Work beside the helpers. Returns the code of the wanted stages, and of all that they call."""

    def is_finished() -> bool:
        return all(job in _board.done for job in _board.needed())

    while True:
        with _board.changed:
            job = _board.changed.wait_for(lambda: is_finished() or _board.claim())
            if not isinstance(job, Job):
                return [_board.done[stage].code for stage in _board.needed()]
        unit = None
        try:
            unit = compile_stage(job)
        finally:
            _board.release(job, unit)


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _relay() -> None:
    """Feed one helper until it is idle or fails. A real error shows when `finish` meets it."""
    command = [sys.executable, "-P", "-m", __name__]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with contextlib.suppress(Exception), subprocess.Popen(command, env=variables, **pipes) as child:
        atexit.register(child.kill)
        try:
            _feed(child)
        finally:
            child.kill()
            atexit.unregister(child.kill)


def _feed(child: Any) -> None:
    pickle.load(child.stdout)  # It is ready.
    while True:
        with _board.changed:
            job = _board.changed.wait_for(_board.claim, _IDLE_SECONDS)
            if job is None and _board.claimed:
                continue
        if job is None:
            return
        unit = None
        try:
            _send(job, child.stdin)
            unit = pickle.load(child.stdout)
        finally:
            _board.release(job, unit)


def _serve() -> None:
    gc.disable()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Numba's debugging output must not get among the replies.
    warm_up()
    _send(None, replies)
    while True:
        _send(compile_stage(pickle.load(sys.stdin.buffer)), replies)


if __name__ == "__main__":
    _serve()
