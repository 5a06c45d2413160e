"""Explicit vectors: several series ride side by side, one in each lane.

No operation mixes lanes except `anywhere` and `largest`, which only decide how much work to do.
So a series gets the same bits whichever series ride beside it, and however many. There are eight
lanes with AVX-512 and four otherwise, so that on x86-64 a vector is one register, and a loop that
holds up to 16 vectors spills none.

The classes and signatures here are for readers and the type checker; `lowering` gives them their
meaning, and they work in compiled code only.
"""

from typing import Any, Protocol

import numpy as np

from rpe_fast.kernels.compiler import lowering
from rpe_fast.kernels.compiler.lowering import emitted_by
from rpe_fast.kernels.compiler.targets import LANES as LANES


class Mask(Protocol):
    """A truth value in each lane."""

    def __and__(self, other: "Mask | bool") -> "Mask": ...
    def __or__(self, other: "Mask | bool") -> "Mask": ...
    def __invert__(self) -> "Mask": ...


class Vec(Protocol):
    """A float64 in each lane. A plain number in an operation stands for itself in every lane."""

    def __add__(self, other: "Vec | float") -> "Vec": ...
    def __radd__(self, other: float) -> "Vec": ...
    def __sub__(self, other: "Vec | float") -> "Vec": ...
    def __rsub__(self, other: float) -> "Vec": ...
    def __mul__(self, other: "Vec | float") -> "Vec": ...
    def __rmul__(self, other: float) -> "Vec": ...
    def __truediv__(self, other: "Vec | float") -> "Vec": ...
    def __rtruediv__(self, other: float) -> "Vec": ...
    def __neg__(self) -> "Vec": ...
    def __abs__(self) -> "Vec": ...
    def __lt__(self, other: "Vec | float") -> Mask: ...
    def __le__(self, other: "Vec | float") -> Mask: ...
    def __gt__(self, other: "Vec | float") -> Mask: ...
    def __ge__(self, other: "Vec | float") -> Mask: ...
    def __eq__(self, other: "Vec | float") -> Mask: ...  # type: ignore[override]


class Bits(Protocol):
    """An unsigned 64-bit integer in each lane."""

    def __add__(self, other: "Bits | int") -> "Bits": ...
    def __sub__(self, other: "Bits | int") -> "Bits": ...
    def __mul__(self, other: "Bits | int") -> "Bits": ...
    def __and__(self, other: "Bits | int") -> "Bits": ...
    def __or__(self, other: "Bits | int") -> "Bits": ...
    def __xor__(self, other: "Bits | int") -> "Bits": ...
    def __lshift__(self, other: int) -> "Bits": ...
    def __rshift__(self, other: int) -> "Bits": ...


class Vectors:
    """An aligned table of `Vec`: `table[i]`, or `table[i, j]` with rows of `columns` entries.

    Python reaches the numbers through `array`, whose last axis is the lane. Indices are checked
    only under NUMBA_BOUNDSCHECK=1, and a negative one does not wrap around.
    """

    _numba_type_ = lowering.vectors_type

    def __init__(self, rows: int, columns: int = 1) -> None:
        self.size = rows * columns
        self.stride = columns
        raw = np.zeros((self.size + 1) * LANES)
        start = -raw.ctypes.data // 8 % LANES
        self.array = raw[start : start + self.size * LANES].reshape(rows, columns, LANES)
        self.address = self.array.ctypes.data

    def __getitem__(self, index: int | tuple[int, int]) -> Vec:
        raise TypeError("index `array` outside compiled code")

    def __setitem__(self, index: int | tuple[int, int], value: Vec | float) -> None:
        raise TypeError("index `array` outside compiled code")


@emitted_by(lowering.view)
def view(table: Vectors, row: int, column: int = 0) -> Any:
    """The same table with `table[row, column]` as its first entry."""


@emitted_by(lowering.with_columns)
def with_columns(table: Vectors, columns: int) -> Any:
    """The same entries in rows of `columns`. A constant here spares a loop its multiplications."""


@emitted_by(lowering.registers)
def registers() -> Any:
    """A table of 8 by 8 on the stack. It becomes registers where its loops have constant bounds."""


@emitted_by(lowering.get)
def get(table: Vectors, index: int, lane: int) -> Any:
    """One lane of `table[index]`."""


@emitted_by(lowering.put)
def put(table: Vectors, index: int, lane: int, value: float) -> None:
    """Set one lane of `table[index]`."""


@emitted_by(lowering.gather)
def gather(table: Vectors, index: Bits) -> Any:
    """Each lane's entry at that lane's own index."""


@emitted_by(lowering.scatter)
def scatter(table: Vectors, index: Bits, value: Vec) -> None:
    """Set each lane's entry at that lane's own index."""


@emitted_by(lowering.fetch)
def fetch(table: Vectors, places: Vectors) -> Any:
    """`gather`, where `places[0]` holds the bits of `LANES` times the index.

    Indices come out of memory at half the cost of taking a register apart.
    """


@emitted_by(lowering.splat)
def splat(value: float) -> Any:
    """A `Vec` with `value` in every lane."""


@emitted_by(lowering.where)
def where(mask: Mask | bool, yes: Vec | float, no: Vec | float) -> Any:
    """`yes` in the lanes of `mask`, `no` in the others."""


@emitted_by(lowering.choose("<"))
def minimum(first: Vec | float, second: Vec | float) -> Any:
    """The smaller; `second` where either is NaN."""


@emitted_by(lowering.choose(">"))
def maximum(first: Vec | float, second: Vec | float) -> Any:
    """The larger; `second` where either is NaN."""


@emitted_by(lowering.later)
def later(first: Bits, second: Bits) -> Any:
    """The larger of two indices under 2**31."""


@emitted_by(lowering.builtin("fmuladd"))
def fma(first: Vec | float, second: Vec | float, addend: Vec | float) -> Any:
    """`first * second + addend`, fused where the processor can."""


@emitted_by(lowering.builtin("sqrt"))
def sqrt(value: Vec) -> Any:
    """The square root."""


@emitted_by(lowering.builtin("floor"))
def floor(value: Vec) -> Any:
    """The value rounded down."""


@emitted_by(lowering.present)
def present(value: Vec) -> Any:
    """The lanes that are not NaN."""


@emitted_by(lowering.anywhere)
def anywhere(mask: Mask) -> Any:
    """Whether any lane is set."""


@emitted_by(lowering.largest)
def largest(counts: Vec) -> Any:
    """The largest lane, as an int."""


@emitted_by(lowering.convert("bitcast", lowering.bits_type))
def bits_of(value: Vec) -> Any:
    """The bit patterns of a `Vec`."""


@emitted_by(lowering.from_bits)
def from_bits(bits: Bits) -> Any:
    """The `Vec` with these bit patterns."""


@emitted_by(lowering.convert("fptosi", lowering.bits_type))
def as_index(value: Vec) -> Any:
    """Whole, non-negative numbers as `Bits`."""


@emitted_by(lowering.convert("zext", lowering.bits_type))
def as_count(mask: Mask) -> Any:
    """`Bits` with 1 in the lanes that are set, and 0 in the others."""


@emitted_by(lowering.convert("sitofp", lowering.vec_type))
def as_number(bits: Bits) -> Any:
    """Small integers as a `Vec`."""
