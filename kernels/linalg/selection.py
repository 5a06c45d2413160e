"""The indices of the largest few errors, without branches."""

import numpy as np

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
FIRST = 1e308  # the error that a marked point ranks as
_MAGNITUDE = (1 << 63) - 1


@inline
def tag_mask(window: int) -> int:
    """The low mantissa bits that a key gives up: one for the sign, the rest for the index."""
    mask = 7
    while mask < 2 * window - 1:
        mask = 2 * mask + 1
    return mask


def index_tags(length: int) -> Vectors:
    """The tag of each index, for `make_key`."""
    tags = Vectors(length)
    tags.array.view(np.int64)[:] = 2 * np.arange(length)[:, None, None]
    return tags


@inline
def make_key(error: Vec, tag: Bits, mask: int) -> Vec:
    """A float that orders as |error| does, and carries the index and sign in its lowest bits.

    `tag` is twice the index. Keys differ for different indices, so ties need no care. Up to a
    window of 32 the error keeps 46 bits, and at 512 it keeps 42.
    """
    bits = bits_of(error)
    key: Vec = from_bits((bits & (_MAGNITUDE ^ mask)) | (bits >> 63) | tag)
    return key


@inline
def unsigned_key(error: Vec, tag: Bits, mask: int) -> Vec:
    """`make_key` without the sign."""
    key: Vec = from_bits((bits_of(error) & (_MAGNITUDE ^ mask)) | tag)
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


@inline
def _pick_five(keys: Vectors, length: int, picked: Vectors) -> None:
    best = registers()
    start_picks(best)
    if length % 2:
        best[0] = keys[0]
    for i in range(length % 2, length, 2):
        offer_pair(best, keys[i], keys[i + 1])
    finish_picks(best, picked)


@stage
def pick_largest(keys: Vectors, length: int, count: int, picked: Vectors) -> None:
    """The `count` largest keys, largest first, as `np.argpartition` would choose them.

    `picked` is filled to a multiple of five. Beyond five, the keys picked earlier become -1.
    """
    for start in range(0, count, PICKS_AT_ONCE):
        if start:
            for i in range(length):
                keys[i] = where(keys[i] < picked[start - 1], keys[i], -1.0)
        _pick_five(keys, length, view(picked, 0, start))
