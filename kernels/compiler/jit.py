"""The three kinds of compiled function, and how a kernel gets its code.

Kernels release the GIL and never allocate. Callers pass outputs and scratch space in, which
spares the reference counting that Numba would otherwise do on every array. There is no fast-math:
NaN marks a missing value, and results must not depend on how a loop was vectorised.
"""

import logging
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import serialize
from numba.core.caching import NullCache

from rpe_fast.kernels.compiler import cache, targets
from rpe_fast.kernels.compiler.compiling import register_inline, register_stage
from rpe_fast.kernels.compiler.linking import compile_kernel, load

Function = TypeVar("Function", bound=Callable[..., Any])

_in_use: list[tuple[Callable[..., Any], Any]] = []  # kernels, each with its arguments' types
_UNWRITABLE = "set NUMBA_CACHE_DIR to a folder that you can write to and other users cannot"


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is compiled on first use and kept on disk."""
    dispatcher = numba.njit(function)
    dispatcher._cache = _Supplier(function)
    return cast(Function, dispatcher)


def stage(function: Function) -> Function:
    """Compile a function that only other compiled code calls. Its result must be annotated."""
    register_stage(function)
    return function


def inline(function: Function) -> Function:
    """Like `stage`, for a small function that must melt into its caller's loop."""
    register_inline(function)
    return function


class _Supplier(NullCache):  # type: ignore[misc]
    """Stands in the place of Numba's cache, and never misses: it compiles what it cannot read."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, kinds: Any, context: Any) -> Any:
        result = load(self._read(kinds) or self._compile(kinds), context)
        _in_use.append((self._function, kinds))
        return result

    def _read(self, kinds: Any) -> Any:
        for target in targets.runnable():
            if payload := cache.read(cache.entry_name(self._function, kinds, target)):
                return pickle.loads(payload)
        return None

    def _compile(self, kinds: Any) -> Any:
        cache.say_once(
            logging.INFO, "Compiling the kernels for this machine; later runs skip this."
        )
        target = targets.native()
        compiled = compile_kernel(self._function, kinds, target)
        if not cache.write(
            cache.entry_name(self._function, kinds, target), serialize.dumps(compiled)
        ):
            cache.say_once(
                logging.WARNING,
                f"Cannot keep compiled code, so every run compiles it again: {_UNWRITABLE}.",
            )
        return compiled


def keep_kernels_in_use(target: targets.Target) -> list[Path]:
    """Put every kernel that this process has called in the cache, compiled for `target`."""
    files = []
    for function, kinds in list(_in_use):
        name = cache.entry_name(function, kinds, target)
        payload = cache.read(name) or serialize.dumps(compile_kernel(function, kinds, target))
        folder = cache.write(name, payload)
        if folder is None:
            raise OSError(f"cannot keep compiled code: {_UNWRITABLE}")
        files.append(folder / name)
    return files
