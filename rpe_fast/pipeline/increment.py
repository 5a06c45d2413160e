"""One run's rows as an increment to a saved state: is it a retry, and what is saved after it.

The state names the last increment by a fingerprint of its rows, and holds the series as they were
before it. A run with that fingerprint is scored from those, and saves nothing.
"""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from rpe_fast.batch.summary import Tally
from rpe_fast.columns.times import ticks
from rpe_fast.columns.values import numbers
from rpe_fast.kernels.rows.grouping import NO_TIME
from rpe_fast.pipeline.plan import Plan
from rpe_fast.pipeline.rows import Scan
from rpe_fast.pipeline.stream import ADVANCED
from rpe_fast.state.header import Header, Role
from rpe_fast.state.keys import among, hash_ids

if TYPE_CHECKING:
    from rpe_fast.state.file import SavedState

SERIES_COUNTS = ("resumed", "started", "absent", "expired")


class Digest(NamedTuple):
    """The sum of some rows' hashes, which their order does not change, and their latest time."""

    hashes: int
    latest: int


def digest(rows: Scan, plan: Plan) -> Digest:
    """Read the rows once."""
    columns, first_row, hashes, latest = plan.columns, rows.first_row, 0, NO_TIME
    for chunk in rows.chunks(columns.used):
        if columns.time is None:
            times = np.arange(first_row, first_row + chunk.height)
        else:
            times = ticks(chunk[columns.time], columns, first_row).fill_null(NO_TIME).to_numpy()
        mixed = _mix(hash_ids(chunk, columns.ids), times)
        for name in columns.values:
            values = numbers(chunk[name], first_row).to_numpy()
            mixed = _mix(mixed, np.where(np.isnan(values), np.nan, values))
        hashes, latest = hashes + int(mixed.sum()), int(times.max(initial=latest))
        first_row += chunk.height
    return Digest(hashes, latest)


def _mix(hashes: Any, words: Any) -> Any:
    return pl.Series(hashes ^ pl.Series(words).hash().to_numpy()).hash(1).to_numpy()


@dataclass(frozen=True)
class Increment:
    """`start` is the state to score from. Absent series last seen before `expiry` are dropped."""

    plan: Plan
    fingerprint: str
    start: "SavedState | None"
    expiry: int

    @classmethod
    def of(cls, plan: Plan, digests: Iterable[Digest]) -> "Increment":
        """The increment of a plan, from digests that cover its rows."""
        sums, latest = zip(*digests, strict=True)
        # Without times, equal rows in another file are new rows.
        origin = [] if plan.columns.time else list(plan.stamps) or plan.request.sources
        facts = (plan.rows.height, sum(sums) % 2**64, plan.columns.values, origin)
        fingerprint = hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
        start = plan.saved if plan.rows.height else None
        if start is not None and start.header.increment == fingerprint:
            start = start.rewound()
        expiry = NO_TIME if plan.lifetime is None else max(max(latest) - plan.lifetime, NO_TIME)
        return cls(plan, fingerprint, start, expiry)

    @property
    def is_retry(self) -> bool:
        return self.start is not None and Role.PREVIOUS in self.start.roles

    @property
    def may_save(self) -> bool:
        """Whether the state after the rows can be of use."""
        return self.plan.saved is None or not (self.start is None or self.is_retry)

    def is_saved(self, tally: Tally) -> bool:
        """Whether a new state is to replace the old. Rows that teach nothing leave it alone."""
        counts = tally.counts
        points = counts["rows"] * len(self.plan.columns.values)
        is_news = points > counts["stale"] + counts["no_time"]
        return self.plan.saved is None or (is_news and self.may_save)

    def header(self, outcome: Counter[str]) -> "Header":
        """The header of the state after this increment."""
        request, counts = self.plan.request, {name: outcome[name] for name in SERIES_COUNTS}
        return Header(request.preset, request.options, self.plan.columns, self.fingerprint, counts)

    def report(self, tally: Tally, outcome: Counter[str]) -> dict[str, Any]:
        """What became of the state, for the summary."""
        saved, old = self.is_saved(tally), self.plan.saved
        if old is not None and self.is_retry:
            outcome = Counter(old.header.outcome)
        elif old is not None and not saved:
            outcome = Counter(resumed=outcome["resumed"], absent=old.height - outcome["resumed"])
        return {name: outcome[name] for name in SERIES_COUNTS} | {
            "retry": self.is_retry,
            "saved": saved,
        }


@dataclass(frozen=True)
class Keeper:
    """Sorts finished series into the rows of the next state, and counts them."""

    increment: Increment
    append: Callable[[pl.DataFrame, Role], None]
    counts: Counter[str] = field(default_factory=Counter)

    def __call__(self, before: pl.DataFrame | None, after: pl.DataFrame) -> None:
        advanced = after[ADVANCED]
        alive = advanced | (after["_last_time"].fill_null(NO_TIME) >= self.increment.expiry)
        self.append(after.drop(ADVANCED).filter(advanced), Role.ADVANCED)
        self.append(after.drop(ADVANCED).filter(alive & ~advanced), Role.ABSENT)
        resumed = 0
        if before is not None:
            ids = self.increment.plan.columns.ids
            keys = pl.DataFrame([after[name] for name in (*ids, "_metric")]).filter(advanced)
            previous = before.drop(ADVANCED).filter(among(before, keys, ids))
            self.append(previous, Role.PREVIOUS)
            resumed = previous.height
        present, kept = int(advanced.sum()), int(alive.sum())
        self.counts.update(
            resumed=resumed,
            started=present - resumed,
            absent=kept - present,
            expired=after.height - kept,
        )
