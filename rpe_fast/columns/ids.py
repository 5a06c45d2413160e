"""Which columns name the series, where the user has not said."""

import re
from dataclasses import replace

import polars as pl

from rpe_fast.columns import interleaving
from rpe_fast.columns.labels import canonical, holds_labels, is_label_set
from rpe_fast.columns.names import KEY, METRIC_NAME, REMARK, folded, is_like
from rpe_fast.columns.roles import Columns, frame_of, listed, named
from rpe_fast.columns.units import holds_quantities
from rpe_fast.columns.values import is_text
from rpe_fast.errors import InputError

_SURELY_SERIAL = 100
# Names that show a table to have a column for each label, as Prometheus' and InfluxDB's do.
_LABEL_COLUMN = re.compile(r"__name__|_measurement|_field|(tags|labels)\..+", re.I)


def find_ids(
    frame: pl.LazyFrame, sample: pl.DataFrame, ticks: pl.Series | None, usual: list[str]
) -> list[str]:
    """The id columns by their names, types and first rows.

    `sample` has the first rows of the free columns that hold text or labels, and of the one with
    a `usual` name, if any. `ticks` are those rows' times.
    """
    if usual and not _is_serial(frame, sample, ticks, usual[0]):
        return usual
    texts = frame_of([c for c in sample if is_text(c.dtype) and c.name not in usual])
    found = _text_candidates(frame, texts, ticks)
    labels = [
        column.name
        for column in sample
        if is_label_set(column.name, column.dtype)
        and not _names_rows(frame, column, [texts[name] for name in found], ticks)
    ]
    if labels:
        # Beside labels, the metric's name is an id though there is only one metric so far.
        names = [name for name in texts.columns if is_like(name, METRIC_NAME)]
        found = [*(names or (found if len(found) == 1 else [])), *labels]
    elif any(_LABEL_COLUMN.fullmatch(name) for name in texts.columns):
        constant = [text.name for text in texts if text.n_unique() == 1]
        found = [*found, *constant]
    elif len(found) > 1:
        raise InputError(
            f"the id column could be any of {listed(found)}: name each one that tells series "
            "apart with --id, or pass --id '' for one series"
        )
    return [name for name in sample.columns if name in found]


def completed(
    frame: pl.LazyFrame, columns: Columns, others: list[str], use: bool | None
) -> Columns:
    """`columns`, once it is sure that none of the `others` tells interleaved series apart.

    Those that do are added to the ids if `use`, and otherwise refused. With None, only columns
    that are plainly ids are added.
    """
    schema = frame.collect_schema()

    def is_plain(name: str) -> bool:
        alone = not columns.ids and (is_text(schema[name]) or is_like(name, KEY))
        has_labels = any(holds_labels(schema[other]) for other in (*columns.ids, name))
        if any(map(_LABEL_COLUMN.fullmatch, columns.ids)):
            return True
        return alone or (has_labels and not schema[name].is_numeric())

    # Rows in order of such a column show no interleaving in a slice.
    thorough = use is not False and any(
        is_plain(name) and interleaving.names_series(name, schema[name]) for name in others
    )
    found = interleaving.separation(frame, columns, others, thorough)
    if found.names and (use or (use is None and all(map(is_plain, found.names)))):
        ids = tuple(name for name in schema if name in (*columns.ids, *found.names))
        if values := tuple(name for name in columns.values if name not in ids):
            return replace(columns, ids=ids, values=values)
    interleaving.report(found, columns)
    return columns


def _is_serial(
    frame: pl.LazyFrame, sample: pl.DataFrame, ticks: pl.Series | None, name: str
) -> bool:
    """Whether a column named `id` numbers the rows, as a database's key does.

    One row for each series of a fleet looks much the same, but those rows share their times.
    """
    if folded(name) != "id" or sample[name].n_unique() < sample.height:
        return False
    texts = [c for c in sample if c.name != name and 4 * c.n_unique() <= sample.height]
    if ticks is None:
        is_serial = sample.height >= _SURELY_SERIAL
    elif texts:
        distinct = frame_of([*texts, ticks.alias(name)]).hash_rows().n_unique()
        is_serial = distinct > 0.9 * sample.height and ticks.n_unique() >= 4
    else:
        keyed = any(is_like(other, KEY) for other in frame.collect_schema() if other != name)
        alone = _clock(ticks)[1] or (keyed and ticks.n_unique() >= 10)
        is_serial = alone and sample.height >= _SURELY_SERIAL
    return is_serial and not _recurs(frame, sample[name])


def _names_rows(
    frame: pl.LazyFrame, labels: pl.Series, ids: list[pl.Series], ticks: pl.Series | None
) -> bool:
    """Whether labels differ in every row of a series that is steady without them."""
    if len(labels) < _SURELY_SERIAL or _recurs(frame, canonical(labels)):
        return False
    if ticks is not None and ids:
        series = frame_of(ids).hash_rows()
        ticks = ticks.alias("").filter(series == series[0])
    return ticks is None or (len(ticks) >= 5 and _clock(ticks)[1])


def _clock(ticks: pl.Series | None) -> tuple[bool, bool]:
    """Whether rows share their times and, if not, whether they come at one steady step."""
    if ticks is None:
        return False, False
    steps = ticks.alias("").drop_nulls().sort().diff().drop_nulls()
    shared = steps.is_empty() or (steps == 0).sum() > 0.05 * len(steps)
    return shared, not shared and (steps == steps.median()).sum() > 0.8 * len(steps)


def _recurs(frame: pl.LazyFrame, first: pl.Series) -> bool:
    if first.n_unique() <= 0.9 * len(first):
        return True
    # A large fleet shows each id only once in the sample.
    share = named(first.name).hash().approx_n_unique() / pl.len()
    return bool(frame.select(share).collect(engine="streaming").item() <= 0.9)


def _varies(frame: pl.LazyFrame, text: pl.Series) -> bool:
    if text.n_unique() > 1:
        return True
    other = named(text.name).cast(pl.String).ne_missing(pl.lit(text[0], pl.String))
    return bool(frame.select(other.any()).collect(engine="streaming").item())


def _text_candidates(
    frame: pl.LazyFrame, sample: pl.DataFrame, ticks: pl.Series | None
) -> list[str]:
    """The text columns that may name series, rather than remark on the rows of a single one."""
    if sample.height < 10:
        return sample.columns
    shared, steady = _clock(ticks)

    def is_remark(text: pl.Series) -> bool:
        """With no two rows at a time, labels that take turns along one steady clock are remarks."""
        if not text.count() or (not shared and holds_quantities(text)):
            return True
        takes_turns = text.alias("").rle_id()[-1] + 1 > text.n_unique()
        return steady and (takes_turns or is_like(text.name, REMARK))

    labels = [text for text in sample if not is_remark(text)]
    labels = [text for text in labels if _recurs(frame, text)] or [
        text for text in labels if shared
    ]
    if len(labels) > 1:  # A column that is the same in every row tells no series apart.
        labels = [text for text in labels if _varies(frame, text)] or labels
    return [text.name for text in labels]
