"""Whether a run repeats the latest increment of a state of format 1.

That format named the increment by Polars' hash, which differs between versions of Polars.
"""

import hashlib
import logging
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from rpe_fast.columns.values import numbers
from rpe_fast.pipeline.digest import Digest, timed_blocks
from rpe_fast.pipeline.plan import Plan
from rpe_fast.state.keys import hash_ids

if TYPE_CHECKING:
    from rpe_fast.state.file import SavedState

_log = logging.getLogger("rpe_fast")


def is_retry(plan: Plan, saved: "SavedState", digest: Digest) -> bool:
    """Whether the rows have the increment's fingerprint, or else its series and span of time."""
    if saved.header.increment == _fingerprint(plan):
        return True
    counts = Counter(saved.header.outcome)
    timeline = digest.timeline
    series = len(digest.series) * len(plan.columns.values)
    if plan.scale is None or not timeline.rows or series != counts["resumed"] + counts["started"]:
        return False
    before = saved.rewound().column("_last_time").max()
    if not isinstance(before, int) or timeline.end != saved.column("_last_time").max():
        return False
    if timeline.start > before + 2 * (timeline.spacing() or timeline.end - before):
        return False
    _log.warning(
        "These rows span the latest increment of a state from an earlier version, and are scored "
        "from the state before it. If any has changed since, the state does not learn of that."
    )
    return True


def _fingerprint(plan: Plan) -> str:
    """The fingerprint that format 1 would have given the plan's rows."""
    columns = plan.columns
    total = 0
    for block, times, first_row in timed_blocks(plan.rows, columns):
        mixed = _mixed(hash_ids(block, columns.ids), times)
        for name in columns.values:
            values = numbers(block[name], first_row).to_numpy()
            mixed = _mixed(mixed, np.where(np.isnan(values), np.nan, values))
        total += int(mixed.sum())
    facts = (plan.rows.height, total % 2**64, columns.values, plan.origin)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


def _mixed(hashes: Any, words: Any) -> Any:
    return pl.Series(hashes ^ pl.Series(words).hash().to_numpy()).hash(1).to_numpy()
