"""A counting sort of rows by series, and a merge sort by time for the series that need one."""

import numpy as np

from rpe_fast.kernels.arrays import Ints, Positions
from rpe_fast.kernels.compiler.jit import kernel

NO_TIME = -(2**63)
# A census has a row for each series: its first row, how many rows have a time, the latest time,
# and how many rows repeat that time or go back before it.
FIRST, ROWS, LATEST, REPEATED, REORDERED, CENSUS_SIZE = range(6)


@kernel
def take_census(codes: Positions, times: Ints, numbers: Positions, census: Ints) -> tuple[int, int]:
    """Number the series from 1 as they appear, in `numbers[code]`, and fill their census.

    Both start as zeros. Empty `times` means row order. Returns the count of series, and of runs of
    rows with one code: where the two are equal, the rows are already grouped.
    """
    count = 0
    runs = 0
    previous = -1
    for row in range(codes.size):
        code = codes[row]
        runs += code != previous
        previous = code
        if numbers[code] == 0:
            census[count, FIRST] = row
            census[count, LATEST] = NO_TIME
            count += 1
            numbers[code] = count
        series = np.uint64(numbers[code] - 1)
        time = times[row] if times.size else row
        if time > census[series, LATEST]:
            census[series, LATEST] = time
        elif time == NO_TIME:
            continue
        elif time == census[series, LATEST]:
            census[series, REPEATED] += 1
        else:
            census[series, REORDERED] += 1
        census[series, ROWS] += 1
    return count, runs


@kernel
def place_rows(
    codes: Positions, times: Ints, numbers: Positions, cursors: Ints, order: Positions
) -> None:
    """Write each row that has a time at its series' cursor. `times` is empty if all have one."""
    for row in range(codes.size):
        if times.size == 0 or times[row] != NO_TIME:
            series = np.uint64(numbers[codes[row]] - 1)
            order[np.uint64(cursors[series])] = row
            cursors[series] += 1


@kernel
def sort_by_time(
    times: Ints, offsets: Ints, order: Positions, census: Ints, keys: Ints, rows: Positions
) -> None:
    """Put the reordered series in time order, ties in row order, and count their repeats afresh.

    `keys` and `rows` are scratch, twice as long as the longest such series.
    """
    for series in range(offsets.size - 1):
        if census[series, REORDERED] == 0:
            continue
        start = offsets[series]
        size = offsets[series + 1] - start
        for i in range(size):
            rows[i] = order[start + i]
            keys[i] = times[rows[i]]
        source = 0
        target = size
        width = 1
        while width < size:
            for low in range(0, size, 2 * width):
                left = source + low
                middle = right = source + min(low + width, size)
                end = source + min(low + 2 * width, size)
                for out in range(target + low, target + end - source):
                    if left < middle and right < end:
                        from_right = keys[np.uint64(right)] < keys[np.uint64(left)]
                    else:
                        from_right = right < end
                    taken = np.uint64(left + (right - left) * from_right)
                    keys[np.uint64(out)] = keys[taken]
                    rows[np.uint64(out)] = rows[taken]
                    right += from_right
                    left += 1 - from_right
            source, target, width = target, source, 2 * width
        census[series, REPEATED] = 0
        for i in range(size):
            order[start + i] = rows[source + i]
            census[series, REPEATED] += i > 0 and keys[source + i] == keys[source + i - 1]
