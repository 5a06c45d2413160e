"""Score files into a file."""

import os
from typing import Any

from rpe_fast import metadata, writing
from rpe_fast.errors import InputError
from rpe_fast.options import Options


def score_file(
    source: Any,
    destination: str | os.PathLike[str],
    *,
    id: Any = None,
    time: str | None = None,
    value: Any = None,
    prefix: str = "",
    preset: str = "fleet",
    threads: int | None = None,
    **changes: Any,
) -> Any:
    """Score every row of `source` and write it, with its results, to `destination`."""
    from rpe_fast.batch import score_batch
    from rpe_fast.columns import find_columns
    from rpe_fast.sources import open_source

    options = Options.from_preset(preset, **changes)
    target = writing.writable_path(destination)
    with open_source(source) as opened, writing.whole_file(target) as draft:
        if target.exists() and any(target.samefile(path) for path in opened.paths):
            raise InputError(f"the output {destination} is also an input: name another file")
        columns = find_columns(opened.frame, id=id, time=time, value=value, prefix=prefix)
        frame = opened.frame.collect()
        batch = score_batch(frame, columns, options, threads=threads)
        frame.hstack(batch.results).write_parquet(
            draft, compression="snappy", metadata=metadata.describe(preset, options, columns)
        )
    return batch.tally
