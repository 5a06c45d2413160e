"""Score files into a file."""

import os
from collections.abc import Callable
from time import perf_counter
from typing import Any

from rpe_fast import metadata, writing
from rpe_fast.batch import result_names, score_batch
from rpe_fast.columns import Names, find_columns
from rpe_fast.errors import InputError
from rpe_fast.options import Options
from rpe_fast.sources import Sources, open_source
from rpe_fast.summary import Summary


def score_file(
    source: Sources,
    destination: str | os.PathLike[str],
    *,
    id: Names = None,
    time: str | None = None,
    value: Names = None,
    preset: str = "fleet",
    prefix: str = "",
    time_format: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Summary:
    """Score every row of `source` and write it, with its results, to `destination`."""
    started = perf_counter()
    chosen = Options.from_preset(preset, **options)
    target = writing.writable_path(destination)
    csv: dict[str, Any] = {"separator": separator, "decimal": decimal, "encoding": encoding}
    with (
        writing.whole_file(target) as draft,
        open_source(source, time_format=time_format, scratch=draft.parent, **csv) as opened,
    ):
        if target.exists() and any(target.samefile(path) for path in opened.paths):
            raise InputError(f"the output {destination} is also an input: name another file")
        columns = find_columns(
            opened.frame, id, time, value, prefix, time_format, results=result_names(chosen)
        )
        frame = opened.frame.collect()
        batch = score_batch(frame, columns, chosen, threads=threads, whole=opened.frame)
        frame.hstack(batch.results).write_parquet(
            draft, compression="snappy", metadata=metadata.describe(preset, chosen, columns)
        )
    return Summary.from_tally(batch.tally, columns, perf_counter() - started)
