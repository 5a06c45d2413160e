"""The tables that the partial solver for large windows works in."""

from typing import NamedTuple

from rpe_fast.kernels.compiler.lanes import Vectors
from rpe_fast.kernels.compiler.structs import struct
from rpe_fast.kernels.linalg.lanczos import Krylov
from rpe_fast.kernels.memory.settings import FIXED, Settings, padded

GROWTH = 12  # rows of H between two checks
RANK, LEFT, SCALE = range(3)  # the entries of `Partial.facts`
LEAST_WINDOW = 128  # under it, the full solver is as quick


@struct
class Partial(NamedTuple):
    """Lanczos's scratch space, and the results of the lanes that have converged."""

    first_rows: int
    most_rows: int  # 0 where the full solver does all the work
    krylov: Krylov
    projected: Vectors
    vectors: Vectors
    eigenvalues: Vectors
    facts: Vectors


def allocate_partial(settings: Settings) -> Partial:
    """Beyond three eighths of the window, H would cost as much as the whole matrix."""
    first = 2 * max(settings.max_rank, 10) + 4
    most = 3 * settings.window // 8
    # A fixed rank may reach into the noise, whose directions take several rows each.
    needed = max(first, 8 * settings.max_rank if settings.rank_rule == FIXED else 0)
    if settings.window < LEAST_WINDOW or most < needed:
        most = 0
    columns = padded(settings.max_rank)
    return Partial(
        first_rows=first,
        most_rows=most,
        krylov=Krylov.allocate(settings.window, most),
        projected=Vectors(most, most | 1),
        vectors=Vectors(settings.window, columns),
        eigenvalues=Vectors(columns),
        facts=Vectors(3),
    )
