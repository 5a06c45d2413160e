"""A series' baseline and profiles as two records, and their way into and out of a lane.

The baseline's record is the lane's memory. That says how much of each table is used, and the
profiles' record has the upper 32 bits of those entries, table by table.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpe_fast.kernels.arrays import Floats, Ints
from rpe_fast.kernels.compiler.jit import inline, kernel, stage
from rpe_fast.kernels.compiler.lanes import get, put
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.memory.context import (
    CONTEXT_SIZE,
    FIRST_VISIT,
    TABLE_STARTS,
    TABLES,
    TABLES_SIZE,
    USED,
    VISIT_FIELDS,
    Context,
)

Words = NDArray[np.uint32]


@struct
class ContextRecords(NamedTuple):
    """The records before a run, and room for those after it. They are empty where not wanted."""

    old_baselines: Floats
    old_baseline_offsets: Ints
    old_profiles: Words
    old_profile_offsets: Ints
    baselines: Floats  # `CONTEXT_SIZE` for each series
    profiles: Words  # `TABLES_SIZE` for each series, of which it fills `profile_sizes`
    profile_sizes: Ints


@inline
def _used(context: Context, table: int, lane: int) -> int:
    return int(get(context.memory, FIRST_VISIT + table * VISIT_FIELDS + USED, lane))


@stage
def load_context(records: ContextRecords, series: int, lane: int, context: Context) -> None:
    """Fill an empty lane, if the series has records."""
    at = records.old_baseline_offsets[series]
    for entry in range(records.old_baseline_offsets[series + 1] - at):
        put(context.memory, entry, lane, records.old_baselines[at + entry])
    at = records.old_profile_offsets[series]
    for table in range(TABLES):
        for entry in range(_used(context, table, lane)):
            context.words[TABLE_STARTS[table] + entry, lane, 1] = records.old_profiles[at]
            at += 1


@stage
def save_context(records: ContextRecords, series: int, lane: int, context: Context) -> None:
    """Write a lane's records."""
    for entry in range(CONTEXT_SIZE):
        records.baselines[series * CONTEXT_SIZE + entry] = get(context.memory, entry, lane) + 0.0
    size = 0
    for table in range(TABLES):
        for entry in range(_used(context, table, lane)):
            word = context.words[TABLE_STARTS[table] + entry, lane, 1]
            records.profiles[series * TABLES_SIZE + size] = word
            size += 1
    records.profile_sizes[series] = size


@kernel
def pack_rows(table: Words, offsets: Ints, packed: Words) -> None:
    """Copy the start of each row of a table to its place between the offsets."""
    for row in range(offsets.size - 1):
        for i in range(offsets[row + 1] - offsets[row]):
            packed[offsets[row] + i] = table[row, i]
