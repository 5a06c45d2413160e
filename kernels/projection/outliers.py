"""Take a window's worst points out of its projection.

With e = Qx the errors of the plain projection and S the indices of the largest, least squares
without the rows S equals the plain projection of x - z, where z is zero outside S and
Q[S, S] z[S] = e[S]. So the solve is the size of S, whatever the rank.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    LANES,
    Bits,
    Vectors,
    fetch,
    from_bits,
    later,
    registers,
    view,
)
from rpe_fast.kernels.linalg.selection import PICKS_AT_ONCE, key_error, key_index, tag_mask
from rpe_fast.kernels.linalg.solve import eliminate, inverse_form
from rpe_fast.kernels.memory.projector import Projector

_PACKING_SHIFT = LANES.bit_length()  # divides by 2·LANES
_LEAST_PIVOT = 1e-11  # dropping a row with a smaller pivot would lose rank, so that row is kept


@inline
def _packed_row(place: Bits) -> Bits:
    """Where row i of a packed triangle starts, i(i + 1)/2, with both in units of 1/LANES."""
    small = place & 8191  # lets the compiler use a 32-bit multiply
    return (small * (small + LANES)) >> _PACKING_SHIFT


@inline
def _locate(mask: int, outliers: int, picked: Vectors, places: Vectors) -> None:
    """Where each pick's weight lies, followed by its row of the lower triangle of Q[S, S]."""
    at = 0
    for a in range(outliers):
        place = key_index(picked[a], mask) * LANES
        places[at] = from_bits(place)
        places[at + 1 + a] = from_bits(_packed_row(place) + place)
        for b in range(a):
            other = key_index(picked[b], mask) * LANES
            places[at + 1 + b] = from_bits(
                later(_packed_row(place) + other, _packed_row(other) + place)
            )
        at += a + 2


@inline
def _fill(outliers: int, places: Vectors, projector: Projector) -> None:
    """Put the entries of w and Q in the stead of their places."""
    at = 0
    for a in range(outliers):
        places[at] = fetch(projector.weights, view(places, 0, at))
        for b in range(at + 1, at + a + 2):
            places[b] = fetch(projector.complement, view(places, 0, b))
        at += a + 2


@inline
def _drop(
    mask: int, outliers: int, entries: Vectors, system: Vectors, step: int, projector: Projector
) -> None:
    """Dropping the worst points takes w[S]·z from the estimate, and adds to its leverage."""
    errors = outliers
    weights = outliers + 1
    at = 0
    for a in range(outliers):
        system[errors, a] = key_error(projector.picked[step, a], mask)
        system[weights, a] = entries[at]
        for b in range(a + 1):
            system[a, b] = entries[at + 1 + b]
        at += a + 2
    eliminate(system, outliers, outliers + 2, _LEAST_PIVOT)
    projector.estimates[step] -= inverse_form(system, outliers, weights, errors)
    projector.leverages[step] += inverse_form(system, outliers, weights, weights)


@stage
def drop_outliers(span: int, outliers: int, steps: int, projector: Projector) -> None:
    """Correct the estimates and leverages of `steps` windows for their picks."""
    mask = tag_mask(span)
    entries = projector.entries
    picked = projector.picked
    if outliers != PICKS_AT_ONCE:
        for step in range(steps):
            _locate(mask, outliers, view(picked, step), entries)
            _fill(outliers, entries, projector)
            _drop(mask, outliers, entries, projector.system, step, projector)
        return
    # The usual count gets its loops unrolled, and three windows are under way at once.
    system = registers()
    for step in range(steps + 2):
        if step < steps:
            _locate(mask, PICKS_AT_ONCE, view(picked, step), view(entries, step & 3))
        if step >= 2:
            _drop(mask, PICKS_AT_ONCE, view(entries, (step - 2) & 3), system, step - 2, projector)
        if 1 <= step <= steps:
            _fill(PICKS_AT_ONCE, view(entries, (step - 1) & 3), projector)
