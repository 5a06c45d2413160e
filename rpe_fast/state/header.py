"""What a state says about itself, beside its series."""

from dataclasses import dataclass
from enum import StrEnum

from rpe_fast.columns import Columns
from rpe_fast.options import Options


class Role(StrEnum):
    """What a row of the file holds."""

    ADVANCED = "advanced"
    """A series of the latest increment, as it is now."""
    PREVIOUS = "previous"
    """Such a series as it was before, unless it was new."""
    ABSENT = "absent"
    """A series that the latest increment did not have."""


@dataclass(frozen=True)
class Extent:
    """Where the latest increment lay in time, in ticks. Times past the horizon are left out."""

    rows: int
    start: int
    end: int
    after: int | None
    """The state's newest time before the increment."""
    spacing: int | None
    """The usual distance between distinct times, where that is known."""
    sample: list[int]
    """Hashes of the id and time of a few of its rows, among those later than `after`."""
    jumped: bool
    """It came so long after the earlier rows that all its times may be wrong."""

    @property
    def newest(self) -> int:
        """The state's newest time."""
        return self.end if self.after is None else max(self.end, self.after)


@dataclass(frozen=True)
class Header:
    """What a state was made with, and by which increment it was last advanced."""

    preset: str
    options: Options
    columns: Columns
    increment: str | None = None
    """A fingerprint of the latest increment."""
    outcome: dict[str, int] | None = None
    """How many series it resumed, started, left absent and expired."""
    extent: Extent | None = None
    earlier: tuple[str, ...] = ()
    """The fingerprints of the increments before it, where rows have no times."""
    zone: str | None = None
    """The times' zone: "" where they name none, and None for numbers or where it is not known."""
