"""Make machine code in a second process, while this one goes on to the next function.

A thread would not do, because llvmlite lets only one call into LLVM at a time.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import Any

from rpe_fast.kernels.compiler import backend

Request = tuple[Any, ...]  # the arguments of `backend.machine_code`


class Emitter:
    """Takes requests early, and gives their machine code later."""

    def __init__(self, done: dict[Request, bytes]) -> None:
        self._done = done
        self._waiting: queue.SimpleQueue[Request | None] = queue.SimpleQueue()
        self._helper: threading.Thread | None = None

    def start(self, request: Request) -> None:
        """Have the second process begin on a request, if there is a processor for it."""
        if request in self._done or _processors() < 2:
            return
        self._waiting.put(request)
        if self._helper is None:
            self._helper = threading.Thread(target=self._relay, name="rpe-fast-compile")
            self._helper.start()

    def finish(self, requests: list[Request]) -> list[bytes]:
        """The code of each request. This process shares what is left, starting with the last."""
        self._emit(requests[-1])
        for request in self._unclaimed():
            self._emit(request)
        self.close()
        return [self._emit(request) for request in requests]

    def close(self) -> None:
        """End the second process, once it has finished the request that it has."""
        if self._helper is not None:
            list(self._unclaimed())
            self._waiting.put(None)
            self._helper.join()
            self._helper = None

    def _emit(self, request: Request) -> bytes:
        if request not in self._done:
            self._done[request] = backend.machine_code(*request)
        return self._done[request]

    def _unclaimed(self) -> Iterator[Request]:
        with contextlib.suppress(queue.Empty):
            while request := self._waiting.get_nowait():
                yield request

    def _relay(self) -> None:
        """Where the process cannot start or dies, `finish` does its work."""
        command = [sys.executable or "", "-P", backend.__file__]
        pipe = subprocess.PIPE
        with (
            contextlib.suppress(OSError, EOFError, pickle.UnpicklingError),
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as child,
        ):
            assert child.stdin and child.stdout
            try:
                while request := self._waiting.get():
                    pickle.dump(request, child.stdin)
                    child.stdin.flush()
                    self._done[request] = pickle.load(child.stdout)
            finally:
                child.kill()


def _processors() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
