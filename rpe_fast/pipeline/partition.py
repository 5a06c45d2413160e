"""Split rows into parts on disk, and gather the parts' results back into the rows' order.

A route gives each row its part. A split keeps the order within a part, so following the same route
again tells which part holds the next result: no row numbers are stored, and nothing is sorted.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast.columns import Columns
from rpe_fast.columns.times import ticks
from rpe_fast.columns.values import numbers
from rpe_fast.kernels.arrays import Ints
from rpe_fast.kernels.rows.grouping import NO_TIME
from rpe_fast.pipeline.rows import Cursor, Rows
from rpe_fast.pipeline.spill import SpillFile, new_file
from rpe_fast.state.keys import hash_ids

MOST_PARTS = 256
ROUTING_BYTES = 48
"""What a row costs while it is routed: its key, hash and place."""
_SAMPLE_ROWS = 20_000


class Route(NamedTuple):
    """How many parts there are, and the part of each row of a frame."""

    parts: int
    of: Callable[[pl.DataFrame], NDArray[np.uint16]]


def by_series(ids: Sequence[str], parts: int, seed: int) -> Route:
    """Parts that share no series. Another seed splits one of them further."""

    def part(frame: pl.DataFrame) -> NDArray[np.uint16]:
        return ((hash_ids(frame, ids, seed) >> 32) * parts >> 32).astype(np.uint16)

    return Route(parts, part)


def by_time(rows: Rows, columns: Columns, spans: int) -> Route:
    """Parts that follow one another in time, about `spans` of them with many rows.

    Each time at a cut is a part of its own, so every part is either smaller or of a single time.
    """
    assert columns.time is not None
    name = columns.time
    sample = []
    seen = 0

    def times(frame: pl.DataFrame, first_row: int = 0) -> Ints:
        return ticks(frame[name], columns, first_row).fill_null(NO_TIME).to_numpy()

    stride = rows.height // _SAMPLE_ROWS + 1
    for chunk in rows.chunks([name]):
        sample.append(times(chunk, seen)[-seen % stride :: stride].copy())
        seen += chunk.height
    ordered = np.sort(np.concatenate(sample))
    cuts = np.unique(ordered[np.arange(1, spans) * len(ordered) // spans])
    edges = np.column_stack([cuts, cuts + 1]).ravel()
    return Route(len(edges) + 1, lambda f: edges.searchsorted(times(f), "right").astype(np.uint16))


def checked(
    blocks: Iterable[pl.DataFrame], columns: Columns, first_row: int = 0
) -> Iterator[pl.DataFrame]:
    """The same frames, refused if they hold a bad value or time while its row number is known."""
    for block in blocks:
        if columns.time is not None:
            ticks(block[columns.time], columns, first_row)
        for name in columns.values:
            numbers(block[name], first_row)
        first_row += block.height
        yield block


def split(blocks: Iterable[pl.DataFrame], route: Route, folder: Path) -> list[SpillFile]:
    """A spill file for each part, with its rows."""
    spills = [SpillFile(new_file(folder)) for _ in range(route.parts)]
    for block in blocks:
        order, counts = _by_part(block, route)
        block = block.rechunk()
        for rows, spill in zip(np.split(order, np.cumsum(counts)[:-1]), spills, strict=True):
            spill.append(block[rows], pack=True)
    return spills


def gather(
    blocks: Iterable[pl.DataFrame], route: Route, results: Sequence[SpillFile]
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Each block of the rows that were split, with its results."""
    cursors = [None if spill.empty is None else Cursor(spill.chunks()) for spill in results]
    for block in blocks:
        order, counts = _by_part(block, route)
        places = np.empty_like(order)
        places[order] = np.arange(len(order), dtype=np.uint32)
        taken = [c.take(int(count)) for c, count in zip(cursors, counts, strict=True) if c]
        yield block, pl.concat(taken, rechunk=True)[places]


def _by_part(frame: pl.DataFrame, route: Route) -> tuple[NDArray[np.uint32], Ints]:
    parts = route.of(frame)
    # A stable sort of one-byte numbers is a single counting pass.
    order = np.argsort(parts.astype(np.uint8) if route.parts <= 256 else parts, kind="stable")
    return order.astype(np.uint32), np.bincount(parts, minlength=route.parts)
