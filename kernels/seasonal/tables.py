"""Visits to the slots of the seasonal tables, where each lane has a slot of its own.

A slot is read when a series enters it and written when the series leaves, so that a row is never
predicted from the rows beside it. Entries keep 21 significant bits, which halves a stored state.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Bits,
    Mask,
    Vec,
    Vectors,
    bits_of,
    from_bits,
    gather,
    get,
    maximum,
    put,
    scatter,
    view,
    where,
)
from rpe_fast.kernels.memory.context import (
    FIRST_VISIT,
    ROWS,
    SLOT,
    TABLE_STARTS,
    TABLES_SIZE,
    TOTAL,
    USED,
    VISIT_FIELDS,
    Context,
)
from rpe_fast.kernels.memory.running import keep

NAN = float("nan")


@inline
def visit_to(context: Context, table: int) -> Vectors:
    """The fields of the visit that is under way in a table."""
    visit: Vectors = view(context.memory, 0, FIRST_VISIT + table * VISIT_FIELDS)
    return visit


@inline
def rounded(value: Vec) -> Vec:
    """The nearest number whose lower 32 bits are zero."""
    nearest: Vec = from_bits((bits_of(value) + (1 << 31)) & -(1 << 32))
    return nearest


@inline
def as_integer(entry: Vec) -> Bits:
    """Small whole numbers as indices. Adding 2**52 leaves them in the low bits."""
    index: Bits = bits_of(entry + 2.0**52) & 0xFFFF
    return index


@inline
def read(context: Context, table: int, entry: Vec) -> Vec:
    """Each lane's own entry of a table."""
    found: Vec = gather(context.tables, as_integer(entry + TABLE_STARTS[table]))
    return found


@inline
def write(context: Context, table: int, entry: Vec, value: Vec, lanes: Mask) -> None:
    """Set each lane's own entry of a table, in some lanes."""
    visit = visit_to(context, table)
    keep(visit, USED, lanes, maximum(visit[USED], entry + 1.0))
    index = as_integer(where(lanes, entry + TABLE_STARTS[table], TABLES_SIZE))
    scatter(context.tables, index, rounded(value))


@inline
def begin_visit(visit: Vectors, slot: Vec, lanes: Mask) -> None:
    """Enter a slot in some lanes."""
    keep(visit, SLOT, lanes, slot)
    keep(visit, TOTAL, lanes, 0.0)
    keep(visit, ROWS, lanes, 0.0)


@inline
def add_to_visit(visit: Vectors, value: Vec, weight: Vec | float, lanes: Mask) -> None:
    """Count a row towards the weighted mean of a visit."""
    keep(visit, TOTAL, lanes, visit[TOTAL] + weight * value)
    keep(visit, ROWS, lanes, visit[ROWS] + weight)


@stage
def clear_table(context: Context, table: int, lane: int) -> None:
    """Make a lane's table unknown again, at a cost that follows how much of it was used."""
    visit = visit_to(context, table)
    for entry in range(int(get(visit, USED, lane))):
        put(context.tables, TABLE_STARTS[table] + entry, lane, NAN)
    for field in range(VISIT_FIELDS):
        put(visit, field, lane, 0.0)
