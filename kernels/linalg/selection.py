"""The indices of the largest few errors, without branches."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Bits,
    Vec,
    Vectors,
    bits_of,
    from_bits,
    maximum,
    minimum,
    registers,
    splat,
    view,
    where,
)

PICKS_AT_ONCE = 5
_MAGNITUDE = (1 << 63) - 1


@inline
def tag_mask(window: int) -> int:
    """The low mantissa bits that a key gives up: one for the sign, the rest for the index."""
    mask = 7
    while mask < 2 * window - 1:
        mask = 2 * mask + 1
    return mask


@inline
def make_key(error: Vec, index: Bits, mask: int) -> Vec:
    """A float that orders as |error| does, and carries the index and sign in its lowest bits.

    Keys differ for different indices, so ties need no care. Up to a window of 32 the error keeps
    46 bits, and at 512 it keeps 42.
    """
    bits = bits_of(error)
    key: Vec = from_bits((bits & (_MAGNITUDE ^ mask)) | (bits >> 63) | (index + index))
    return key


@inline
def key_index(key: Vec, mask: int) -> Bits:
    """The index that a key carries."""
    index: Bits = (bits_of(key) & mask) >> 1
    return index


@inline
def key_error(key: Vec, mask: int) -> Vec:
    """The signed error that a key carries."""
    bits = bits_of(key)
    error: Vec = from_bits((bits & ~mask) | (bits << 63))
    return error


@inline
def _offer(best: Vectors, places: int, key: Vec) -> None:
    """Run a key down the best so far, along a chain of minima and maxima."""
    for place in range(places):
        best[place], key = maximum(key, best[place]), minimum(key, best[place])


@inline
def start_picks(best: Vectors) -> None:
    """Start a contest for the five largest keys, in a table of two rows."""
    for place in range(PICKS_AT_ONCE):
        best[0, place] = best[1, place] = splat(-1.0)


@inline
def offer_pair(best: Vectors, first: Vec, second: Vec) -> None:
    """Enter two keys. At most two of the five can have lost their pair, so losers cost less."""
    _offer(best, PICKS_AT_ONCE, maximum(first, second))
    _offer(view(best, 1), PICKS_AT_ONCE // 2, minimum(first, second))


@inline
def finish_picks(best: Vectors, picked: Vectors) -> None:
    """Write the five largest keys, largest first."""
    for place in range(PICKS_AT_ONCE // 2):
        _offer(view(best, 0, place + 1), PICKS_AT_ONCE - place - 1, best[1, place])
    for place in range(PICKS_AT_ONCE):
        picked[place] = best[place]


@stage
def pick_largest(keys: Vectors, length: int, count: int, picked: Vectors) -> None:
    """The `count` largest keys, largest first, as `np.argpartition` would choose them.

    `picked` is filled to a multiple of five.
    """
    best = registers()
    ceiling = splat(0.0)
    for start in range(0, count, PICKS_AT_ONCE):
        start_picks(best)
        for i in range(0, length, 2):
            first, second = keys[i], keys[i + 1] if i + 1 < length else splat(-1.0)
            if start:
                first = where(first < ceiling, first, -1.0)
                second = where(second < ceiling, second, -1.0)
            offer_pair(best, first, second)
        finish_picks(best, view(picked, 0, start))
        ceiling = best[PICKS_AT_ONCE - 1]
