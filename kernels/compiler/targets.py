"""The processors that code is compiled for, and which of that code this one can run."""

import functools
import os
import platform
from typing import NamedTuple

import llvmlite.binding as llvm
from numba.core.registry import cpu_target

# The levels of x86-64, each with the features that it adds to the one before, as LLVM names them.
_ADDED = {
    "x86-64": "cmov cx8 fxsr mmx sse sse2",
    "x86-64-v2": "cx16 sahf popcnt sse3 ssse3 sse4.1 sse4.2",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v4": "avx512f avx512bw avx512cd avx512dq avx512vl",
}
LEVELS = tuple(_ADDED)
IS_X86_64 = platform.machine().lower() in ("x86_64", "amd64")


class Target(NamedTuple):
    """A processor as LLVM names it. A level of x86-64 needs no list of features."""

    cpu: str
    features: str = ""


def native() -> Target:
    """This processor, or the one that NUMBA_CPU_NAME and NUMBA_CPU_FEATURES describe."""
    return Target(*cpu_target.target_context.codegen().magic_tuple()[1:])


def levels_within(features: set[str]) -> list[str]:
    """The levels that a processor with these features can run, best first."""
    levels: list[str] = []
    for level, added in _ADDED.items():
        if not features.issuperset(added.split()):
            break
        levels.insert(0, level)
    return levels


@functools.cache
def runnable() -> list[Target]:
    """The targets whose code may be loaded here, best first.

    A level's features must be both on this processor and allowed by Numba's settings.
    """
    allowed = {name[1:] for name in native().features.split(",") if name.startswith("+")}
    try:
        present = {name for name, has in llvm.get_host_cpu_features().items() if has}
    except RuntimeError:
        present = set()
    return [native(), *map(Target, levels_within(allowed & present))]


def lanes_for(cpu: str) -> int:
    """How many series go side by side at a level: the floats in a register, and at least four."""
    return 8 if cpu == LEVELS[-1] else 4


def _lanes() -> int:
    """RPE_FAST_LANES lets one processor compile and test the width of another."""
    chosen = os.environ.get("RPE_FAST_LANES")
    if chosen in ("4", "8"):
        return int(chosen)
    return max(lanes_for(target.cpu) for target in runnable())


LANES = _lanes()
