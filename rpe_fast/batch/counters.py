"""Counters among gauges: which series the `counters` option names, and which ones it has missed."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast import core
from rpe_fast.batch.summary import Tally
from rpe_fast.columns import Columns, frame_of, listed
from rpe_fast.columns.labels import label_pairs
from rpe_fast.columns.names import wildcard
from rpe_fast.columns.roles import shell_word
from rpe_fast.core.records import offsets_of
from rpe_fast.options import Options
from rpe_fast.support.terminal import plain

Mask = NDArray[np.bool_]
Advanced = tuple[core.Scores, core.States | None]
_MOST_CHECKED = 50
_FEWEST_RISES = 5
_MOST_RESETS = 0.05
_log = logging.getLogger("rpe_fast")


def _patterns(options: Options) -> list[str]:
    return [piece.strip() for piece in (options.counters or "").split(",") if piece.strip()]


def _texts(keys: pl.DataFrame) -> Iterator[tuple[str, pl.Series]]:
    """Each id as text, by its name. A column of labels gives each of its labels."""
    for column in keys:
        if column.dtype.is_nested():
            labels = [dict(label_pairs(one) or ()) for one in column.to_list()]
            for name in {name for own in labels for name in own}:
                cells = (own.get(name) for own in labels)
                texts = [None if cell is None else str(cell) for cell in cells]
                yield str(name), pl.Series(texts, dtype=pl.String)
        elif column.dtype == pl.String or column.dtype.is_integer():
            yield column.name, column.alias("").cast(pl.String)


def _matching(patterns: list[str], keys: pl.DataFrame, series: int, value: str) -> Mask:
    """The series whose value column, any id, or any `name=id` fits one of the patterns."""
    compiled = [wildcard(pattern) for pattern in patterns]

    def fits(*spellings: str) -> bool:
        return any(pattern.fullmatch(text) for pattern in compiled for text in spellings)

    found = np.full(series, fits(value))
    for name, text in _texts(keys):
        if chosen := [own for own in text.drop_nulls().unique() if fits(own, f"{name}={own}")]:
            found |= text.is_in(chosen).fill_null(False).to_numpy()
    return found


def counters_among(options: Options, keys: pl.DataFrame, series: int, value: str) -> Mask | None:
    """Which series of a value column `counters` names; None where all are of one kind by option."""
    if options.counter or not options.counters:
        return None
    return _matching(_patterns(options), keys, series, value)


def advance_by_kind(
    options: Options,
    is_counter: Mask | None,
    fleet: core.Fleet,
    states: core.States | None,
    **keywords: Any,
) -> Advanced:
    """`core.advance`, with the `counter` option for the series that are counters.

    Each kind is advanced in turn, while the series of the other have no rows.
    """
    if is_counter is None:
        return core.advance(options, fleet, states, **keywords)
    sizes = np.diff(fleet.offsets)
    order = np.arange(fleet.offsets[-1], dtype=np.uint32) if fleet.order is None else fleet.order
    scores = None
    for kind in (False, True):
        own = is_counter == kind
        if not own.any() and (kind or is_counter.any()):
            continue
        rows = order[np.repeat(own, sizes)]
        part = fleet._replace(offsets=offsets_of(sizes * own), order=rows)
        more, after = core.advance(replace(options, counter=kind), part, states, **keywords)
        states = states if after is None else {**(states or {}), **after}
        if scores is None:
            scores = more
            continue
        for name, column in scores.columns.items():
            column[rows] = more.columns[name][rows]
        scores.absent[own] = more.absent[own]
    assert scores is not None
    return scores, None if after is None else states


def tally(
    keys: pl.DataFrame, value: str, fleet: core.Fleet, is_counter: Mask | None, options: Options
) -> Tally:
    """Count the series that are scored as counters, and name a few that look as if they should."""
    if options.counter:
        return Tally()
    names: dict[int, str] = {}
    if value.endswith("_total"):
        names = dict.fromkeys(range(len(fleet.offsets) - 1), value)
    for _, text in _texts(frame_of(own for own in keys if not own.dtype.is_integer())):
        ends = text.str.ends_with("_total").arg_true()
        names.update(zip(ends, text.gather(ends), strict=True))
    suspects = [series for series in names if is_counter is None or not is_counter[series]]
    checked = suspects[:: len(suspects) // _MOST_CHECKED + 1]
    rising = [names[series] for series in checked if _only_rises(fleet, series)]
    counts = Counter(counters=0 if is_counter is None else int(is_counter.sum()))
    return Tally(counts) + Tally(examples={"counters": rising} if rising else {})


def _only_rises(fleet: core.Fleet, series: int) -> bool:
    """Whether a series never falls, but for a few resets."""
    places = slice(*fleet.offsets[series : series + 2])
    values = fleet.values[places if fleet.order is None else fleet.order[places]]
    values = values[np.isfinite(values)]
    before, after = values[:-1], values[1:]
    rises = np.count_nonzero(after > before)
    falls = after < before
    are_resets = np.all(after[falls] < 0.5 * before[falls])
    return bool(rises >= _FEWEST_RISES and are_resets and falls.sum() <= 1 + _MOST_RESETS * rises)


def advise(tally: Tally, columns: Columns, options: Options) -> None:
    """Warn of counters that were scored as gauges, with the flag that would name them."""
    patterns = _patterns(options)
    if options.counter:
        return
    if patterns and tally.counts["rows"] and not tally.counts["counters"]:
        _log.warning(plain(f"counters (--counters) {listed(patterns)} names no series"))
    declared = [n for n in columns.counters if not any(wildcard(p).fullmatch(n) for p in patterns)]
    missed = list(dict.fromkeys([*declared, *tally.examples.get("counters", [])]))
    if not missed:
        return
    patterns += dict.fromkeys("*_total" if name.endswith("_total") else name for name in missed)
    _log.warning(
        plain(
            f"counters such as {listed(missed[:3])} were scored by their running total: pass "
            f"--counters {shell_word(','.join(patterns))} to score their rate"
        )
    )
