"""`inspect`: a row for each series of a frame or of some files."""

import itertools
import os
from typing import Any

import numpy as np
import polars as pl

from rpe_fast.analysis.inspection.profile import SCHEMA, profile, steps_wanted
from rpe_fast.analysis.inspection.stretches import Stretches
from rpe_fast.columns import Columns, Names, find_columns
from rpe_fast.io.frames import as_lazy, in_kind
from rpe_fast.io.readers.interface import ReadOptions
from rpe_fast.io.readers.source import open_source
from rpe_fast.options import Options, choose_options

_BATCH = 10_000  # series held as Python objects at a time


def inspect(
    data: Any,
    id: Names = None,
    time: str | None = None,
    value: Names = None,
    preset: str = "fleet",
    *,
    time_format: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    options: Options | None = None,
    **changes: Any,
) -> Any:
    """Fit each series' latest values as scoring would, and say what the fit is worth.

    Args:
        data: A frame as for `score`, or paths as for `score_file`.
        id, time, value, preset, time_format, options, **changes: As for `score`.
        separator, decimal, encoding, sheet: As for `score_file`.

    Returns:
        A frame of the kind given (a Polars DataFrame for a LazyFrame or paths), one row a series:
        the id columns, `metric` if there are several value columns, `verdict`, `points`,
        `missing`, `explained`, `rank`, `suggested_window`, `guaranteed_outliers`, `mu_squared`,
        `gamma_estimate`, `gamma_bound`, `kappa_estimate`, `kappa_bound` and `spectrum`. The true γ
        and κ lie between their estimates and their bounds.

    Example:
        >>> import numpy as np, polars as pl, rpe_fast
        >>> wave = pl.DataFrame({"value": np.sin(np.arange(400) / 4)})
        >>> rpe_fast.inspect(wave, preset="paper")["rank"].item()
        2
    """
    _, chosen = choose_options(preset, options, changes)
    if not isinstance(data, str | os.PathLike | list | tuple):
        frame, (id, time, value) = as_lazy(data, (id, time, value))
        columns = find_columns(frame, id, time, value, time_format=time_format, results=())
        return in_kind(_inspected(frame, columns, chosen), data)
    reading = ReadOptions(
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        time_format=time_format,
        sheet=sheet,
    )
    with open_source(data, reading) as opened:
        columns = opened.find_columns(id, time, value, time_format=time_format, results=())
        return _inspected(opened.frame, columns, chosen)


def _inspected(frame: pl.LazyFrame, columns: Columns, options: Options) -> pl.DataFrame:
    stretches = Stretches(frame, columns, options)
    rows = (profile(values, options) for values in stretches.latest(steps_wanted(options)))
    parts = [SCHEMA.to_frame()]
    while batch := list(itertools.islice(rows, _BATCH)):
        parts.append(pl.DataFrame(batch, SCHEMA))
    table = pl.concat(parts, rechunk=True)

    metrics = len(columns.values)
    if metrics > 1:
        table.insert_column(0, pl.Series("metric", columns.values * stretches.count, pl.String))
    types = frame.collect_schema()
    owners = np.repeat(np.arange(stretches.count), metrics)
    for place, key in enumerate(stretches.keys):
        name = key.name
        while name in table or (name != key.name and name in columns.ids):
            name = "id_" + name
        table.insert_column(place, key.alias("").gather(owners).cast(types[key.name]).alias(name))
    return table
