"""The exact ℓ1 projection: least absolute deviations by the simplex method.

Some minimiser passes through `rank` of the points, its anchors. Column k of the tableau says how
every fitted value, and then every coefficient, moves when anchor k is let go and the others hold.
Along that edge the cost is convex and piecewise linear, so its lowest point is a weighted median,
and the row there becomes the new anchor. No edge that descends means that the fit is optimal.

Exact fits put many residuals at zero together, where a simplex can circle for ever. So each
residual carries a `nudge`, the factor of an infinitely small change to the values, to break ties.
"""

import math
from typing import NamedTuple

from rpe_fast.kernels.arrays import Floats
from rpe_fast.kernels.compiler.jit import inline, stage

_NEGLIGIBLE = 1e-10
_FREE, _DEPENDENT = -1.0, -2.0  # in place of a column's anchor row


class _Simplex(NamedTuple):
    tableau: Floats  # (rows + rank) x rank, flat
    residual: Floats
    nudge: Floats
    crossing: Floats  # how far along the edge each residual reaches zero
    candidates: Floats  # row numbers
    anchor: Floats  # row numbers
    pull: Floats
    length: Floats


def scratch_size(window: int, rank: int) -> int:
    """How many floats of scratch space `l1_fit` needs."""
    return (window + rank) * rank + 4 * window + 3 * rank


@stage
def l1_fit(
    design: Floats, values: Floats, rows: int, rank: int, coefficients: Floats, scratch: Floats
) -> None:
    """Minimise |values[:rows] - design[:rows, :rank] @ coefficients[:rank]|_1.

    A column that depends on the others gets the coefficient 0.
    """
    a = (rows + rank) * rank
    b = a + 4 * rows
    simplex = _Simplex(
        scratch[:a],
        scratch[a : a + rows],
        scratch[a + rows : a + 2 * rows],
        scratch[a + 2 * rows : a + 3 * rows],
        scratch[a + 3 * rows : b],
        scratch[b : b + rank],
        scratch[b + rank : b + 2 * rank],
        scratch[b + 2 * rank : b + 3 * rank],
    )
    tableau = simplex.tableau
    anchor = simplex.anchor
    largest = 0.0
    shrink = 1.0
    for i in range(rows):
        if abs(values[i]) > 1e200:
            shrink = 2.0**-200
        for k in range(rank):
            tableau[i * rank + k] = design[i, k]
            largest = max(largest, abs(design[i, k]))
    for k in range(rank):
        anchor[k] = _FREE
        coefficients[k] = 0.0
        for j in range(rank):
            tableau[(rows + k) * rank + j] = 1.0 if j == k else 0.0

    # A huge value that is an anchor for a while rounds the small residuals away: go round again.
    for _ in range(4):
        for i in range(rows):
            left = values[i] * shrink
            for k in range(rank):
                left -= design[i, k] * coefficients[k]
            simplex.residual[i] = left
            simplex.nudge[i] = math.sin(1.0 + i * i)
        for k in range(rank):
            if anchor[k] >= 0:
                simplex.residual[int(anchor[k])] = simplex.nudge[int(anchor[k])] = 0.0
        longest_step = _descend(simplex, rows, rank, largest * _NEGLIGIBLE)
        size = 0.0
        for j in range(rank):
            coefficients[j] = 0.0
        for k in range(rank):
            if anchor[k] >= 0:
                value = values[int(anchor[k])] * shrink
                size = max(size, abs(value))
                for j in range(rank):
                    coefficients[j] += tableau[(rows + j) * rank + k] * value
        if longest_step <= 1e3 * size:
            break
    for k in range(rank):
        found = coefficients[k] / shrink
        coefficients[k] = found if math.isfinite(found) else 0.0


@inline
def _side(simplex: _Simplex, row: int) -> float:
    """The sign of a row's nudged residual: 0 for an anchor."""
    lead = simplex.residual[row] if simplex.residual[row] != 0 else simplex.nudge[row]
    return 1.0 if lead > 0 else -1.0 if lead < 0 else 0.0


@stage
def _descend(simplex: _Simplex, rows: int, rank: int, no_length: float) -> float:
    """Anchor every free column, then take the steepest edge until none descends."""
    tableau = simplex.tableau
    anchor = simplex.anchor
    pull = simplex.pull
    length = simplex.length
    longest_step = 0.0
    for _ in range(50 * (rows + rank)):
        for k in range(rank):
            pull[k] = length[k] = 0.0
        for i in range(rows):
            side = _side(simplex, i)
            entries = tableau[i * rank : (i + 1) * rank]
            for k in range(rank):
                pull[k] += side * entries[k]
                length[k] += abs(entries[k])
        column = -1
        best = _NEGLIGIBLE / 10
        free = False
        for k in range(rank):
            if anchor[k] == _FREE:
                if not free or length[k] > best:
                    column = k
                    best = length[k]
                    free = True
            elif anchor[k] >= 0 and not free and abs(pull[k]) - 1 > best * length[k]:
                column = k
                best = (abs(pull[k]) - 1) / length[k]
        if column < 0:
            break
        row = -1
        if not free or length[column] > no_length * rows:
            row = _lowest_on_edge(simplex, rows, rank, column)
        if row >= 0:
            longest_step = max(longest_step, abs(simplex.residual[row]))
            _pivot(simplex, rows, rank, row, column)
        elif free:
            anchor[column] = _DEPENDENT
        else:
            break
    return longest_step


@stage
def _lowest_on_edge(simplex: _Simplex, rows: int, rank: int, column: int) -> int:
    """The row whose residual is zero where the edge stops descending, found by quickselect."""
    crossing = simplex.crossing
    candidates = simplex.candidates
    nudge = simplex.nudge
    entries = simplex.tableau[column:]
    way = 1.0 if simplex.pull[column] > 0 else -1.0
    slack = simplex.length[column] * _NEGLIGIBLE / 1000
    descent = abs(simplex.pull[column]) - (1.0 if simplex.anchor[column] >= 0 else 0.0) - slack
    count = 0
    for i in range(rows):
        if _side(simplex, i) * way * entries[i * rank] > slack:
            crossing[i] = abs(simplex.residual[i] / entries[i * rank])
            candidates[count] = i
            count += 1
    start = 0
    found = -1
    while start < count:
        # Move the candidates that cross before `trial` to the front, and drop `trial`.
        middle = (start + count) // 2
        trial = int(candidates[middle])
        candidates[middle] = candidates[count - 1]
        split = start
        rise = 0.0
        for place in range(start, count - 1):
            i = int(candidates[place])
            if crossing[i] < crossing[trial] or (
                crossing[i] == crossing[trial]
                and way * nudge[i] / entries[i * rank] < way * nudge[trial] / entries[trial * rank]
            ):
                candidates[place] = candidates[split]
                candidates[split] = i
                split += 1
                rise += 2 * abs(entries[i * rank])
        found = trial
        if split > start and rise >= descent:
            count = split
        else:
            descent -= rise + 2 * abs(entries[trial * rank])
            if descent <= 0:
                break
            start = split
            count -= 1
    return found


@stage
def _pivot(simplex: _Simplex, rows: int, rank: int, row: int, column: int) -> None:
    """Move along a column's edge until `row` is fitted exactly, and make it the anchor."""
    tableau = simplex.tableau
    ratios = simplex.pull
    pivot = tableau[row * rank + column]
    step = simplex.residual[row] / pivot
    nudge_step = simplex.nudge[row] / pivot
    for k in range(rank):
        ratios[k] = tableau[row * rank + k] / pivot
    for i in range(rows + rank):
        entries = tableau[i * rank : (i + 1) * rank]
        entry = entries[column]
        if i < rows:
            simplex.residual[i] -= step * entry
            simplex.nudge[i] -= nudge_step * entry
        for k in range(rank):
            entries[k] -= entry * ratios[k]
        entries[column] = entry / pivot
    for k in range(rank):
        tableau[row * rank + k] = 1.0 if k == column else 0.0
    simplex.residual[row] = simplex.nudge[row] = 0.0
    simplex.anchor[column] = row
