"""How a run's rows relate to the increments that a state has had."""

from enum import Enum, auto

from rpe_fast.pipeline.digest import Digest
from rpe_fast.pipeline.timeline import Timeline
from rpe_fast.state.header import Extent


class Relation(Enum):
    """Which state the rows are scored from, and whether they change it."""

    NEXT = auto()
    """They carry on from the state. Any that are not newer are stale."""
    RETRY = auto()
    """They are the latest increment: scored from the state before it, and nothing is saved."""
    REVISION = auto()
    """They are the latest increment with late or corrected rows, and take its place."""
    RECOVERY = auto()
    """They come before a latest increment that was dated far ahead, and take its place."""
    SEEN = auto()
    """They have no times, and are an earlier increment. All are stale."""


def relate(last: Extent, series: int, digest: Digest, ahead: int) -> Relation:
    """The relation of rows that differ from the latest increment, which had so many series.

    `ahead` counts the rows that are dated far ahead.
    """
    timeline = digest.timeline
    if last.jumped and last.after is not None:  # noqa: SIM102
        if last.after < timeline.middle < (last.after + last.end) // 2:
            return Relation.RECOVERY
    # As many rows may come or go as leave most series alone. More make it another increment.
    few = max(series // 2, 1)
    newer = digest.newer - ahead
    if _holds(last, digest, few) and newer <= few and _starts_alike(last, timeline, newer, few):
        return Relation.REVISION
    return Relation.NEXT


def _holds(last: Extent, digest: Digest, few: int) -> bool:
    """Whether nearly all the rows that were new in the latest increment have come again."""
    lacking = len(last.sample) - len(digest.shared)
    removed = last.rows - digest.timeline.rows
    if not len(digest.shared) or removed > few:
        return False
    return lacking <= len(last.sample) // 10 or (lacking == 1 and removed <= 0)


def _starts_alike(last: Extent, timeline: Timeline, newer: int, few: int) -> bool:
    """Whether the rows are neither a window that has slid on, nor a longer history."""
    if newer > 0 and timeline.start > last.start:
        return False
    reaches_back = last.after is not None and timeline.start < min(last.start, last.after + 1)
    return not reaches_back or timeline.rows <= last.rows + few
