"""What a batch adds to the summary: its counts, and a few of the series behind each."""

from collections import Counter

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast import core
from rpe_fast.batch.repeats import CROWDED
from rpe_fast.batch.summary import EXAMPLES, Tally
from rpe_fast.columns import Columns, frame_of
from rpe_fast.columns.grouping import Groups
from rpe_fast.columns.labels import label_text
from rpe_fast.kernels import status
from rpe_fast.kernels.arrays import Ints
from rpe_fast.state.keys import hash_ids

_EXAMPLE_ROWS = 1 << 12


def tally_continuity(keys: pl.DataFrame, repeats: Ints) -> Tally:
    """The count of series whose first row repeats their last time in an earlier batch."""
    if not repeats.size:
        return Tally()
    return Tally(Counter(repeated=repeats.size), {"repeated": _names(keys, repeats)})


def tally_rows(groups: Groups, rows: int) -> Tally:
    """The counts that grouping alone gives."""
    sizes = np.diff(groups.offsets)
    crowded = int(np.count_nonzero(groups.repeated > CROWDED * sizes))
    counts = Counter(rows=rows, crowded=crowded, uncrowded=int((sizes > 1).sum()) - crowded)
    examples = {}
    for kind, found in (("repeated", groups.repeated), ("reordered", groups.reordered)):
        if found.any():
            counts[kind] = int(found.sum())
            examples[kind] = _names(groups.keys, np.flatnonzero(found))
    keys = groups.keys
    hashes = keys.hash_rows().to_numpy() if keys.width else np.zeros(len(sizes), np.uint64)
    return Tally(counts, examples, np.sort(hashes))


def tally_scores(
    scores: core.Scores, ids: pl.DataFrame, keys: pl.DataFrame, metric: str | None
) -> Tally:
    """The counts for one value column, which `metric` names where there are several."""
    counts = Counter(flagged=int(np.count_nonzero(scores.is_anomaly)))
    counts["ok"] = len(scores.status)
    examples = {}
    if counts["flagged"]:
        examples["flagged"] = _names(ids, _some_rows(scores.is_anomaly), metric)
    for code in range(1, int(scores.status.max(initial=0)) + 1):
        found = scores.status == code
        name = status.NAMES[code]
        if count := int(np.count_nonzero(found)):
            counts[name] = count
            counts["ok"] -= count
            if code != status.WARMUP:  # Every series has a warm-up.
                examples[name] = _names(ids, _some_rows(found), metric)
    if scores.absent.any():
        counts["absent"] = int(scores.absent.sum(dtype=np.float64))
        examples["absent"] = _names(keys, np.flatnonzero(scores.absent), metric)
    return Tally(counts, examples)


def tally_results(frame: pl.DataFrame, results: pl.DataFrame, columns: Columns) -> Tally:
    """The counts of rows, series, statuses and flags, from the result columns themselves."""
    ids = frame_of([frame[name] for name in columns.ids])
    series = np.sort(pl.Series(hash_ids(frame, columns.ids)).unique().to_numpy())
    tally = Tally(Counter(rows=frame.height), series=series)
    for value in columns.values:
        statuses = results[columns.output(value, "status")].to_physical().to_numpy().copy()
        is_scored = results[columns.output(value, "score")].is_not_null().to_numpy()
        is_provisional = statuses >= len(status.NAMES)
        statuses[is_provisional] = np.where(is_scored[is_provisional], status.OK, status.WARMUP)
        flags = results[columns.output(value, "is_anomaly")].to_numpy()
        scores = core.Scores({"status": statuses, "is_anomaly": flags}, np.empty(0, np.int64))
        tally += tally_scores(scores, ids, ids, value if len(columns.values) > 1 else None)
    return tally


def _some_rows(found: NDArray[np.bool_]) -> Ints:
    start = found.argmax()
    return start + np.flatnonzero(found[start : start + 64 * _EXAMPLE_ROWS])


def _names(ids: pl.DataFrame, rows: Ints, metric: str | None = None) -> list[str]:
    """How the summary names the first few series among some rows of `ids`."""
    if not ids.width:
        return [metric] if metric else []
    few = ids[rows[:_EXAMPLE_ROWS]]
    few = few.filter(few.hash_rows().is_first_distinct()).head(EXAMPLES)
    rows_of = ([column[i : i + 1].alias("") for column in few] for i in range(few.height))
    # Of several ids, a null one is a label that this series lacks.
    labels = ("/".join(_label(c) for c in cells if c.count()) or "null" for cells in rows_of)
    return [f"{label} ({metric})" if metric else label for label in labels]


def _label(cell: pl.Series) -> str:
    # Python has no date for some that Polars has.
    as_text = cell.dtype in (pl.Date, pl.Datetime)
    return label_text((cell.cast(pl.String) if as_text else cell).to_list()[0])[:80]
