"""How a state of format 1 named its latest increment, so that it can still be retried.

This rests on Polars' hash, and matches only under the version of Polars that wrote the state.
"""

import hashlib
from typing import Any

import numpy as np
import polars as pl

from rpe_fast.columns.values import numbers
from rpe_fast.pipeline.digest import timed_blocks
from rpe_fast.pipeline.plan import Plan
from rpe_fast.state.keys import hash_ids


def old_fingerprint(plan: Plan) -> str:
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
