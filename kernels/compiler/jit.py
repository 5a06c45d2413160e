"""How kernels are compiled and cached: the one place that sets Numba's flags.

Kernels release the GIL and never allocate. Callers pass outputs and scratch space in, which
spares the reference counting that Numba would otherwise do on every array. There is no fast-math:
NaN marks a missing value, and results must not depend on how a loop was vectorised.

Numba's own disk cache misses an edit to a callee in another file, raises where no folder is
writable, and shares an index file that racing processes can cross. This one keeps a file for each
compiled function, named by a hash of all that went into it.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.runtime import rtsys
from numba.extending import typeof_impl

from rpe_fast.kernels.compiler.compiling import KernelCompiler, register_callee

Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_FOLDER = Path(__file__).resolve().parents[1]
_log = logging.getLogger("rpe_fast")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is compiled on first use and kept on disk."""
    dispatcher = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_FLAGS)(function)
    dispatcher._cache = _DiskCache(function)
    return cast(Function, dispatcher)


def stage(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    register_callee(function, always_inline=False)
    return function


def inline(function: Function) -> Function:
    """Like `stage`, for a small function that must melt into its caller's loop."""
    register_callee(function, always_inline=True)
    return function


def type_once(kind: type[tuple[Any, ...]]) -> None:
    """Declare that a named tuple's fields always have the same types.

    Numba would otherwise work them out on every call, which takes longer than a short call itself.
    """
    found: list[Any] = []

    def remembered(value: Any, context: Any) -> Any:
        if not found:
            found.append(typeof_impl.dispatch(tuple)(value, context))
        return found[0]

    typeof_impl.register(kind, remembered)


@functools.cache
def _say_once(level: int, message: str) -> None:
    _log.log(level, message)


@functools.cache
def _source_digest() -> bytes:
    """A hash of every kernel file, since any of them may hold a callee or a constant."""
    digest = hashlib.sha256()
    for path in sorted(_FOLDER.rglob("*.py")):
        digest.update(path.relative_to(_FOLDER).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.digest()


def _cache_folders() -> list[Path]:
    """Where compiled code may live, best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "rpe-fast"]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_FOLDER / "__pycache__", Path(user) / "rpe-fast"]


class _DiskCache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file_name(self, signature: Any, codegen: Any) -> str:
        source = Path(self._function.__code__.co_filename)
        digest = hashlib.sha256(_source_digest())
        digest.update(source.read_bytes())  # It may lie outside the package.
        arguments = [str(argument) for argument in signature]
        build = (arguments, codegen.magic_tuple(), numba.__version__, sys.version)
        digest.update(repr((build, numba.config.BOUNDSCHECK)).encode())
        return f"{source.stem}.{self._function.__name__}.{digest.hexdigest()[:24]}.compiled"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context.codegen())
        for folder in _cache_folders():
            try:
                stored = (folder / name).read_bytes()
            except OSError:
                continue
            checksum = stored[:32]
            payload = stored[32:]
            if hashlib.sha256(payload).digest() == checksum:
                # Loading needs Numba's runtime, but not the slow import of its whole compiler.
                rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        _say_once(logging.INFO, "Compiling the kernels for this machine; later runs skip this.")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        name = self._file_name(signature, result.codegen)
        payload = serialize.dumps(result._reduce())
        for folder in _cache_folders():
            with contextlib.suppress(OSError):
                _write_whole(folder / name, hashlib.sha256(payload).digest() + payload)
                return
        _say_once(
            logging.WARNING,
            "Cannot keep compiled code, so every run compiles it again: "
            "set NUMBA_CACHE_DIR to a writable folder.",
        )


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / path.name
        draft.write_bytes(content)
        draft.replace(path)
