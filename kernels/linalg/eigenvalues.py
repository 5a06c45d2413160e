"""Chosen eigenvalues of a tridiagonal matrix T: isolate each by bisection, then refine by Newton.

Both run along the leading minors of xI - T, for two values of x at a time, which fills the
processor's pipelines without spilling its registers. Eigenvalues are numbered from the largest.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    Vectors,
    anywhere,
    as_number,
    bits_of,
    fma,
    from_bits,
    registers,
    where,
)
from rpe_fast.kernels.linalg.tridiagonal import Tridiagonal

ACCURACY = 2.0**-40
PAIR = 2
# A row doubles a minor at most, and shrinks it by 1e-18 at worst: 30 of them keep it in range.
_FIRST_MINOR = 1e280
_RESCALE_EVERY = 30
# An irrational margin keeps the trials off the eigenvalues of matrices of round numbers.
_MARGIN = 1.0023744672545445
_LOW, _HIGH, _ABOVE_LOW, _ABOVE_HIGH = range(4)  # the rows of a table of brackets


@inline
def _shrinkage(minor: Vec, before: Vec) -> Vec:
    factor: Vec = 1.0 / (abs(minor) + abs(before))
    return factor


@stage
def count_above(form: Tridiagonal, size: int, trials: Vectors, counts: Vectors) -> None:
    """How many eigenvalues exceed each of two trials: the sign changes along the minors.

    Changes alternate, so it is enough to count those to negative: one in two rows at most.
    """
    minors = registers()
    before = registers()
    falls = registers()
    for k in range(PAIR):
        minors[k] = _FIRST_MINOR
        before[k] = 0.0
        if size % 2:
            minors[k] = (trials[k] - form.diagonal[0]) * _FIRST_MINOR
            before[k] = _FIRST_MINOR
        falls[k] = from_bits(bits_of(minors[k]) >> 63)
    for start in range(size % 2, size, _RESCALE_EVERY):
        if start > 1:
            for k in range(PAIR):
                shrink = _shrinkage(minors[k], before[k])
                minors[k] = minors[k] * shrink * _FIRST_MINOR
                before[k] = before[k] * shrink * _FIRST_MINOR
        for i in range(start, min(start + _RESCALE_EVERY, size), 2):
            for k in range(PAIR):
                first = minors[k]
                second = fma(trials[k] - form.diagonal[i], first, -form.squares[i] * before[k])
                third = fma(trials[k] - form.diagonal[i + 1], second, -form.squares[i + 1] * first)
                fell = (bits_of(second) & (bits_of(first) ^ -1)) | (
                    bits_of(third) & (bits_of(second) ^ -1)
                )
                minors[k] = third
                before[k] = second
                falls[k] = from_bits(bits_of(falls[k]) + (fell >> 63))
    for k in range(PAIR):
        counts[k] = as_number(bits_of(falls[k]) * 2 - (bits_of(minors[k]) >> 63))


@stage
def _determinants(form: Tridiagonal, size: int, trials: Vectors, found: Vectors) -> None:
    """det(xI - T) at two trials in `found[0]`, and its slope in `found[1]`, on a common scale."""
    minors = registers()  # the last minor and its slope, then the same of the one before
    for k in range(PAIR):
        minors[k, 0] = _FIRST_MINOR
        for part in range(1, 4):
            minors[k, part] = 0.0
    for start in range(0, size, _RESCALE_EVERY):
        if start:
            for k in range(PAIR):
                shrink = _shrinkage(minors[k, 0], minors[k, 2])
                for part in range(4):
                    minors[k, part] = minors[k, part] * shrink * _FIRST_MINOR
        for i in range(start, min(start + _RESCALE_EVERY, size)):
            for k in range(PAIR):
                minor = minors[k, 0]
                slope = minors[k, 1]
                distance = trials[k] - form.diagonal[i]
                minors[k, 0] = fma(distance, minor, -form.squares[i] * minors[k, 2])
                minors[k, 1] = fma(distance, slope, fma(-form.squares[i], minors[k, 3], minor))
                minors[k, 2] = minor
                minors[k, 3] = slope
    for k in range(PAIR):
        found[0, k] = minors[k, 0]
        found[1, k] = minors[k, 1]


@inline
def _is_wide(brackets: Vectors, k: int) -> Mask:
    return brackets[_HIGH, k] - brackets[_LOW, k] > ACCURACY


@inline
def _isolate(form: Tridiagonal, size: int, first: int, stop: Vec, brackets: Vectors) -> None:
    """Narrow two brackets until each holds only its own eigenvalue, or is as narrow as needed."""
    trials = registers()
    counts = registers()
    while True:
        pending = stop < 0.0
        shared = brackets[_LOW, 0] == brackets[_LOW, 1]
        for k in range(PAIR):
            crowded = brackets[_ABOVE_LOW, k] - brackets[_ABOVE_HIGH, k] > 1.0
            pending |= (stop > first + k) & crowded & _is_wide(brackets, k)
            share = where(shared, (PAIR - k) / (PAIR + 1), 0.5)
            trials[k] = fma(share, brackets[_HIGH, k] - brackets[_LOW, k], brackets[_LOW, k])
        if not anywhere(pending):
            return
        count_above(form, size, trials, counts)
        for k in range(PAIR):
            for j in range(PAIR):
                inside = (
                    pending & (brackets[_LOW, k] < trials[j]) & (trials[j] < brackets[_HIGH, k])
                )
                under = inside & (counts[j] > first + k)
                over = inside & (counts[j] <= first + k)
                brackets[_LOW, k] = where(under, trials[j], brackets[_LOW, k])
                brackets[_HIGH, k] = where(over, trials[j], brackets[_HIGH, k])
                brackets[_ABOVE_LOW, k] = where(under, counts[j], brackets[_ABOVE_LOW, k])
                brackets[_ABOVE_HIGH, k] = where(over, counts[j], brackets[_ABOVE_HIGH, k])


@inline
def _refine(
    form: Tridiagonal, size: int, first: int, stop: Vec, brackets: Vectors, values: Vectors
) -> None:
    """Newton's method, with a bisection in place of any step that strays or is slow.

    Most smaller eigenvalues lie near 0, so dividing the determinant by a power of x straightens it.
    """
    found = registers()
    moves = registers()  # the size of the last step, and 0 for a value that is final
    for k in range(PAIR):
        values[k] = (brackets[_LOW, k] + brackets[_HIGH, k]) * 0.5
        moves[k] = where(stop > first + k, brackets[_HIGH, k] - brackets[_LOW, k], 0.0)
    while anywhere((moves[0] > ACCURACY) | (moves[1] > ACCURACY)):
        _determinants(form, size, values, found)
        for k in range(PAIR):
            x = values[k]
            determinant = found[0, k]
            under = determinant * (1 - 2 * ((first + k) & 1)) < 0.0
            brackets[_LOW, k] = low = where(under, x, brackets[_LOW, k])
            brackets[_HIGH, k] = high = where(under, brackets[_HIGH, k], x)
            smaller = size - first - k - 1
            newton = x - x * determinant / fma(x, found[1, k], -smaller * determinant)
            sound = (low <= newton) & (newton <= high) & (abs(newton - x) <= 0.5 * moves[k])
            values[k] = where(moves[k] > ACCURACY, where(sound, newton, (low + high) * 0.5), x)
            moves[k] = abs(values[k] - x)


@stage
def eigenvalue_pair(
    form: Tridiagonal, size: int, first: int, stop: Vec, ceiling: Vec, values: Vectors
) -> None:
    """Put the eigenvalues `first` and `first + 1`, which are at most `ceiling`, in `values`.

    Each is good to `ACCURACY`, unless its number is `stop` or more. A negative one comes out as
    nearly 0.
    """
    brackets = registers()
    for k in range(PAIR):
        brackets[_LOW, k] = 0.0
        brackets[_HIGH, k] = fma(ceiling, _MARGIN, ACCURACY)
        brackets[_ABOVE_LOW, k] = size + 1.0  # not known, so more than it can be
        brackets[_ABOVE_HIGH, k] = 0.0
    _isolate(form, size, first, stop, brackets)
    _refine(form, size, first, stop, brackets, values)
