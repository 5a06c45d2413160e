"""One pass over an increment, for what must be known before it is scored."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from rpe_fast.columns import Columns
from rpe_fast.columns.times import ticks
from rpe_fast.columns.values import numbers
from rpe_fast.kernels.arrays import Ints
from rpe_fast.kernels.rows.grouping import NO_TIME
from rpe_fast.pipeline.rows import Cursor, Scan
from rpe_fast.pipeline.timeline import Timeline
from rpe_fast.state.hashing import Hashes, series_keys, with_times, with_values
from rpe_fast.state.header import Extent

_SAMPLE_ROWS = 128
_BLOCK_BYTES = 32_000_000


class Digest(NamedTuple):
    """Facts about some rows that do not depend on their order, nor on how they were cut up."""

    hashes: int
    """The sum of the rows' hashes."""
    series: Hashes
    """The distinct hashes of their ids."""
    timeline: Timeline
    samples: dict[int, Hashes]
    """For a few times, the smallest keys among the later rows."""
    shared: Hashes
    """The keys in the last increment's sample that these rows have too."""
    newer: int
    """How many rows are later than any before."""

    @classmethod
    def joined(cls, parts: Sequence["Digest"]) -> "Digest":
        """The digest of all their rows."""
        return cls(
            sum(part.hashes for part in parts) % 2**64,
            _distinct(np.concatenate([part.series for part in parts])),
            Timeline.joined([part.timeline for part in parts]),
            {
                time: _smallest(np.concatenate([part.samples[time] for part in parts]))
                for time in parts[0].samples
            },
            np.unique(np.concatenate([part.shared for part in parts])),
            sum(part.newer for part in parts),
        )


def digest(rows: Scan, columns: Columns, last: Extent | None) -> Digest:
    """Read the rows once. `last` is of the state's latest increment."""
    digests: list[Digest] = []
    for block, times, first_row in timed_blocks(rows, columns):
        series = series_keys(block, columns.ids)
        keys = hashes = with_times(series, times)
        for name in columns.values:
            hashes = with_values(hashes, numbers(block[name], first_row).to_numpy())
        if times.min(initial=0) == NO_TIME:
            is_timed = times != NO_TIME
            keys = keys[is_timed]
            times = times[is_timed]
        own = _digest(int(hashes.sum()), _distinct(series), keys, times, last)
        digests = [Digest.joined([*digests, own])]
    return digests[0]


def timed_blocks(rows: Scan, columns: Columns) -> Iterator[tuple[pl.DataFrame, Ints, int]]:
    """Blocks of rows, with their ticks (or else their numbers) and the number of the first."""
    first_row = rows.first_row
    for block in Cursor(rows.chunks(columns.used, columns.ids)).blocks(_BLOCK_BYTES, 32):
        if columns.time is None:
            times = np.arange(first_row, first_row + block.height)
        else:
            times = ticks(block[columns.time], columns, first_row).fill_null(NO_TIME).to_numpy()
        yield block, times, first_row
        first_row += block.height


def _digest(hashes: int, series: Hashes, keys: Hashes, times: Ints, last: Extent | None) -> Digest:
    everything = _smallest(keys)
    samples = {NO_TIME: everything}
    if last is None:
        return Digest(hashes, series, Timeline.of(times), samples, everything[:0], len(times))
    for time in (last.newest, NO_TIME if last.after is None else last.after):
        is_later = times > time
        samples[time] = everything if is_later.all() else _smallest(keys[is_later])
    wanted = np.array(last.sample, np.uint64)
    shared = np.intersect1d(keys[keys <= wanted.max(initial=0)], wanted)
    return Digest(
        hashes, series, Timeline.of(times), samples, shared, int((times > last.newest).sum())
    )


def _distinct(hashes: Hashes) -> Hashes:
    return pl.Series(hashes).unique().to_numpy()


def _smallest(keys: Hashes) -> Hashes:
    """The same few keys whichever others there are, so that two sets can be compared by them."""
    likely = np.unique(keys[keys <= np.uint64((2**64 - 1) // (len(keys) // _SAMPLE_ROWS // 8 + 1))])
    return (likely if len(likely) >= _SAMPLE_ROWS else np.unique(keys))[:_SAMPLE_ROWS]
