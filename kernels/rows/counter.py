"""From running totals to their rates, which the model sees in their stead.

A row has no rate where the total fell, which is a reset, or where the step before it has no value.
Time is counted in units of the series' first interval, so that its own unit does not matter.
"""

import math
from typing import NamedTuple

from rpe_fast.kernels.arrays import Floats, Ints, Positions, Skips, row_at
from rpe_fast.kernels.compiler.jit import kernel


class Rates(NamedTuple):
    """For each row, total = `before` + `rate` × `elapsed`."""

    rate: Floats  # NaN where unknown
    before: Floats
    elapsed: Floats


@kernel
def fill_rates(
    order: Positions,
    offsets: Ints,
    totals: Floats,
    times: Ints,
    skips: Skips,
    allows_glitches: bool,
    tallies: Floats,
    rates: Rates,
) -> None:
    """Advance each series' row of `tallies`.

    That holds its last total (NaN for none), its last time, its time unit, and its total before the
    latest fall. `times` and `skips` may be empty, for rows that come one step apart. With
    `allows_glitches`, a leap back to that total has no rate, since the fall was a misreading.
    """
    for series in range(offsets.size - 1):
        last = tallies[series, 0]
        then = tallies[series, 1]
        unit = tallies[series, 2]
        peak = tallies[series, 3]
        for place in range(offsets[series], offsets[series + 1]):
            row = row_at(order, place)
            skip = skips[place - offsets[0]] if skips.size else 0
            if skip < 0:
                continue
            total = totals[row]
            now = float(times[row]) if times.size else then + 1.0
            returns = allows_glitches and total >= peak > 2.0 * last
            if skip == 0 and total >= last and now > then and not returns:
                unit = unit or now - then
                rates.before[row] = last
                rates.elapsed[row] = (now - then) / unit
                rates.rate[row] = (total - last) / rates.elapsed[row]
            if total < last:
                peak = last
            last = total if math.isfinite(total) else math.nan
            then = now
        tallies[series, 0] = last
        tallies[series, 1] = then
        tallies[series, 2] = unit
        tallies[series, 3] = peak
