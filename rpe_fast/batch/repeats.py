"""Telling a few repeated timestamps from series that were mixed up for want of an id column."""

import polars as pl

from rpe_fast.batch.summary import Tally
from rpe_fast.columns import Columns, interleaving, listed, named
from rpe_fast.columns.labels import holds_labels
from rpe_fast.columns.roles import shell_word
from rpe_fast.errors import InputError
from rpe_fast.options import Options

CROWDED = 0.4
"""A series is crowded where at least this share of its rows repeat a timestamp."""
_HOPELESS = 0.7
_FEWEST_REPEATS = 5
_SAMPLE_TIMES = 200
_MOST_CANDIDATES = 50


def check_repeats(tally: Tally, frame: pl.LazyFrame, columns: Columns, options: Options) -> None:
    """Refuse a whole input in which most series repeat most timestamps.

    Rows that merely come twice pass, as do a few bad series in a sound fleet.
    """
    counts = tally.counts
    share = counts["repeated"] / max(counts["rows"], 1)
    crowded = share >= CROWDED and counts["crowded"] >= counts["uncrowded"]
    if columns.time is None:
        return
    if not crowded or counts["repeated"] < _FEWEST_REPEATS:
        is_odd = counts["reordered"] + counts["repeated"] > 0
        if is_odd and counts["rows"] > interleaving.QUICK_ROWS and not columns.ids_are_final:
            # Long series that follow one another look like one in a slice.
            others = interleaving.candidates(frame.collect_schema(), columns.used)
            interleaving.report(interleaving.separation(frame, columns, others, True), columns)
        return
    cause = (
        f"{counts['repeated']:,} of {counts['rows']:,} rows repeat a timestamp of their series "
        f"in column {columns.time!r}"
    )
    if likely := likely_ids(frame, columns, columns.time):
        flags = " ".join(f"--id {shell_word(name)}" for name in (*columns.ids, *likely))
        raise InputError(f"{cause}, and {listed(likely)} tells them apart: pass {flags}")
    if share >= _HOPELESS and options.step != "rows":
        raise InputError(
            f"{cause}: name the columns that tell series apart with --id, or a finer time with "
            "--time, or pass --step rows to take such rows one after another"
        )


def likely_ids(frame: pl.LazyFrame, columns: Columns, time: str) -> list[str]:
    """The fewest other columns that leave hardly any repeats, among the rows of a few times."""
    schema = frame.collect_schema()
    others = [
        name
        for name, dtype in schema.items()
        if name not in columns.used and dtype not in (pl.Object, pl.Null)
        if holds_labels(dtype) or not dtype.is_nested()
    ][:_MOST_CANDIDATES]
    keys = [*columns.ids, time]
    head = frame.select(named(time)).drop_nulls().head(100_000).collect().to_series()
    if head.is_empty():
        return []
    some = head.unique(maintain_order=True).head(_SAMPLE_TIMES)
    sample = (
        frame.select(map(named, keys + others))
        .filter(named(time).is_in(some.implode()))
        .head(500_000)
        .collect(engine="streaming")
    )

    def distinct(names: list[str]) -> int:
        return sample.select(map(named, names)).n_unique()

    # An id comes back at many times; a measurement or a row number hardly does.
    labels = [name for name in others if distinct([name]) <= sample.height / min(len(some), 4)]
    labels.sort(key=lambda name: (sample[name].dtype.is_float(), distinct([name])))
    likely: list[str] = []
    reached = distinct(keys)
    while labels and reached < 0.9 * sample.height:
        best = max(labels, key=lambda name: distinct([*keys, *likely, name]))
        if distinct([*keys, *likely, best]) < 1.2 * reached:
            break
        likely.append(best)
        labels.remove(best)
        reached = distinct(keys + likely)
    return likely if reached > (1 - CROWDED) * sample.height else []
