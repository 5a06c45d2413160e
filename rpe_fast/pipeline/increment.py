"""One run's rows as an increment to a saved state: what they start from, and what is saved.

The state describes its latest increment, and holds the series as they were before it, so that the
increment can be run again.
"""

import hashlib
import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import polars as pl

from rpe_fast.batch.holding import NEVER, Cutoffs
from rpe_fast.batch.summary import Tally
from rpe_fast.columns import frame_of
from rpe_fast.columns.bounds import TimeScale
from rpe_fast.kernels.rows.grouping import NO_TIME
from rpe_fast.pipeline import format1_retry
from rpe_fast.pipeline.digest import Digest
from rpe_fast.pipeline.plan import Plan
from rpe_fast.pipeline.relation import Relation, relate
from rpe_fast.pipeline.resuming import check_zone
from rpe_fast.pipeline.stream import ADVANCED
from rpe_fast.pipeline.timeline import Timeline
from rpe_fast.state.header import Extent, Header, Role
from rpe_fast.state.keys import among
from rpe_fast.support.terminal import counted

if TYPE_CHECKING:
    from rpe_fast.state.file import SavedState

SERIES_COUNTS = ("resumed", "started", "absent", "expired")
_REWINDING = (Relation.RETRY, Relation.REVISION, Relation.RECOVERY)
_MOST_EARLIER = 10_000
_MONTH = 31 * 86_400
_YEAR = 366 * 86_400
# A gap of this many times the usual spacing is worth a warning.
_FAR = 100
_log = logging.getLogger("rpe_fast")


@dataclass(frozen=True)
class Increment:
    """`start` is the state to score from. `extent` is None where no row has a time."""

    plan: Plan
    digest: Digest
    fingerprint: str
    relation: Relation
    start: "SavedState | None"
    extent: Extent | None = None
    cutoffs: Cutoffs = field(default_factory=Cutoffs)

    @classmethod
    def of(cls, plan: Plan, digest: Digest) -> "Increment":
        """The increment of a plan, from a digest of its rows."""
        facts = (plan.rows.height, digest.hashes, plan.columns.values, plan.origin, plan.lateness)
        fingerprint = hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
        saved = plan.saved if plan.rows.height else None
        relation = Relation.NEXT if saved is None else _relation(plan, saved, digest, fingerprint)
        start = saved.rewound() if saved is not None and relation in _REWINDING else saved
        increment = cls(plan, digest, fingerprint, relation, start)
        if plan.scale is None or not digest.timeline.rows:
            labelled = plan.lateness is not None
            cutoffs = Cutoffs(provisional=labelled, all_stale=relation is Relation.SEEN)
            return replace(increment, cutoffs=cutoffs)
        return increment._placed(plan.scale)

    def _placed(self, scale: TimeScale) -> "Increment":
        """With the extent and the cutoffs."""
        plan = self.plan
        timeline = self.digest.timeline
        last = plan.saved.header.extent if plan.saved else None
        after = plan.saved.newest() if plan.saved else None
        if self.relation in _REWINDING:
            after = last.after if last else None
        spacing = timeline.spacing() or (last.spacing if last else None)
        usual = spacing or scale.seconds(_MONTH)
        horizon = timeline.horizon(after, usual)
        sound = timeline.until(horizon)
        samples = self.digest.samples
        later = samples.get(NO_TIME if after is None else after, samples[NO_TIME])
        extent = Extent(
            rows=timeline.rows,
            start=timeline.start,
            end=sound.end,
            after=after,
            spacing=spacing,
            sample=(later if len(later) else samples[NO_TIME]).tolist(),
            jumped=after is not None and _has_jumped(sound.after(after), after, usual, scale),
        )
        if plan.saved is not None and self.relation is not Relation.RETRY:
            check_zone(plan.saved, scale, extent)
        _warn_of_times(extent, timeline.after(horizon), usual, scale)
        final = horizon if plan.lateness is None else extent.newest - plan.lateness
        cutoffs = Cutoffs(max(final, NO_TIME), horizon, provisional=plan.lateness is not None)
        return replace(self, extent=extent, cutoffs=cutoffs)

    @property
    def expiry(self) -> int:
        """Absent series that were last seen before this time are dropped."""
        if self.plan.lifetime is None or self.extent is None or self.extent.jumped:
            return NO_TIME
        return max(self.extent.end - self.plan.lifetime, NO_TIME)

    @property
    def may_save(self) -> bool:
        """Whether the state after the rows can be of use."""
        is_known = self.relation in (Relation.RETRY, Relation.SEEN)
        return self.plan.saved is None or not (self.start is None or is_known)

    def has_news(self, tally: Tally) -> bool:
        """Whether any row was newer than its series in the state."""
        counts = tally.counts
        return counts["rows"] * len(self.plan.columns.values) > counts["stale"] + counts["no_time"]

    def is_saved(self, tally: Tally) -> bool:
        """Whether a new state is to replace the old. Rows that teach nothing leave it alone."""
        return self.plan.saved is None or (self.has_news(tally) and self.may_save)

    def header(self, series: Counter[str]) -> Header:
        """The header of the state after this increment."""
        plan = self.plan
        old = plan.saved.header if plan.saved else None
        earlier: tuple[str, ...] = ()
        if old is not None and old.increment is not None and plan.scale is None:
            earlier = (*old.earlier, old.increment)[-_MOST_EARLIER:]
        zone = plan.scale.zone if plan.scale else None
        return Header(
            plan.request.preset,
            plan.request.options,
            plan.columns,
            self.fingerprint,
            {name: series[name] for name in SERIES_COUNTS},
            self.extent,
            earlier,
            old.zone if old is not None and zone is None else zone,
        )

    def report(self, tally: Tally, series: Counter[str]) -> dict[str, Any]:
        """What became of the state, for the summary."""
        saved = self.is_saved(tally)
        old = self.plan.saved
        if old is not None and self.relation is Relation.RETRY:
            series = Counter(old.header.outcome)
        elif old is not None and not saved:
            series = Counter(resumed=series["resumed"], absent=old.height - series["resumed"])
        report: dict[str, Any] = {name: series[name] for name in SERIES_COUNTS}
        report |= {"retry": self.relation in (Relation.RETRY, Relation.REVISION), "saved": saved}
        if self.cutoffs.provisional:
            report["provisional"] = tally.counts["provisional"]
        return report


def _relation(plan: Plan, saved: "SavedState", digest: Digest, fingerprint: str) -> Relation:
    header = saved.header
    timeline = digest.timeline
    if saved.format == 1 and format1_retry.is_retry(plan, saved, digest):
        return Relation.RETRY
    if header.increment == fingerprint:
        return Relation.RETRY
    if fingerprint in header.earlier:
        return Relation.SEEN
    last = header.extent
    if last is None or plan.scale is None or not timeline.rows:
        return Relation.NEXT
    spacing = timeline.spacing() or last.spacing or plan.scale.seconds(_MONTH)
    ahead = timeline.after(timeline.horizon(last.newest, spacing)).rows
    counts = Counter(header.outcome)
    series = (counts["resumed"] + counts["started"]) // len(header.columns.values)
    # Another value column is new to the state, though its times are not.
    if not set(header.columns.values) <= set(plan.columns.values):
        return Relation.NEXT
    return relate(last, series, digest, ahead)


def _has_jumped(newer: Timeline, after: int, spacing: int, scale: TimeScale) -> bool:
    if not newer.rows:
        return False
    covered = newer.end - newer.start + spacing
    return newer.start - after > (
        max(scale.seconds(_YEAR), covered) if scale.is_date else _FAR * covered
    )


def _warn_of_times(extent: Extent, ahead: Timeline, spacing: int, scale: TimeScale) -> None:
    if extent.jumped and extent.after is not None:
        _log.warning(
            f"The rows end at {scale.spelled(extent.end)}, long after the state's newest, "
            f"{scale.spelled(extent.after)}. No series expires for them. If their times are wrong, "
            "the next run with right ones takes their place."
        )
    if ahead.rows and ahead.end - extent.newest > max(_FAR * spacing, extent.end - extent.start):
        _log.warning(
            f"The time of {counted(ahead.rows, 'row')} is far in the future, up to "
            f"{scale.spelled(ahead.end)}, while the others end at {scale.spelled(extent.newest)}. "
            "The state does not learn from such a row until its series reaches that time."
        )


@dataclass(frozen=True)
class Keeper:
    """Sorts finished series into the rows of the next state, and counts them."""

    increment: Increment
    append: Callable[[pl.DataFrame, Role], None]
    counts: Counter[str] = field(default_factory=Counter)

    def __call__(self, before: pl.DataFrame | None, after: pl.DataFrame) -> None:
        advanced = after[ADVANCED]
        absent = after.drop(ADVANCED).filter(~advanced)
        alive = absent.filter(self._last_seen() >= self.increment.expiry)
        self.append(after.drop(ADVANCED).filter(advanced), Role.ADVANCED)
        self.append(alive, Role.ABSENT)
        resumed = 0
        if before is not None:
            ids = self.increment.plan.columns.ids
            keys = frame_of([after[name] for name in (*ids, "_metric")]).filter(advanced)
            previous = before.drop(ADVANCED).filter(among(before, keys, ids))
            self.append(previous, Role.PREVIOUS)
            resumed = previous.height
        self.counts.update(
            resumed=resumed,
            started=int(advanced.sum()) - resumed,
            absent=alive.height,
            expired=absent.height - alive.height,
        )

    def _last_seen(self) -> pl.Expr:
        """A series' latest time, among the rows that it has learned from or holds."""
        extent = self.increment.extent
        is_sound = pl.element() <= (extent.newest if extent else NEVER)
        held = pl.col("_held_times").list.eval(pl.element().filter(is_sound)).list.max()
        return pl.max_horizontal("_last_time", held).fill_null(NO_TIME)
