"""Write a fleet of any size as Parquet: the paper's signal with 1% spikes, a row a minute.

python -m benchmarks.etl.generate PATH SERIES LENGTH series|time|shuffled START
"""

import math
import sys
from collections.abc import Iterator

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from rpe_fast.demo.synthetic import paper_signal

SCHEMA = pl.Schema({"series": pl.String(), "timestamp": pl.Datetime("us"), "value": pl.Float64()})
_BATCH_ROWS = 1 << 20
_SHAPES = 256
_JANUARY_2026 = 1_767_225_600


def batches(series: int, length: int, order: str, start: int) -> Iterator[pl.DataFrame]:
    """The rows of minutes `start` to `start + length`. Series share shapes, but no noise."""
    shapes = paper_signal(np.random.default_rng(0), _SHAPES, start + length, noise=0)
    names = pl.Series([f"host-{number:06}" for number in range(series)])
    rng, total = np.random.default_rng(start), series * length
    # Steps of a golden share of the rows visit each row once, and spread every batch over all.
    stride = next(s for s in range(int(0.618 * total), total + 2) if math.gcd(s, total) == 1)
    for first in range(0, total, _BATCH_ROWS):
        rows = np.arange(first, min(first + _BATCH_ROWS, total))
        if order == "shuffled":
            rows = rng.permutation((first * stride % total + (rows - first) * stride) % total)
        ids, steps = np.divmod(rows, length) if order == "series" else np.divmod(rows, series)[::-1]
        values = shapes[ids % _SHAPES, start + steps] + rng.normal(0, 0.1, len(rows))
        spikes = np.flatnonzero(rng.random(len(rows)) < 0.01)
        values[spikes] += rng.choice([-4.0, 4.0], len(spikes))
        times = pl.Series((_JANUARY_2026 + 60 * (start + steps)) * 10**6).cast(pl.Datetime("us"))
        yield pl.DataFrame({"series": names.gather(ids), "timestamp": times, "value": values})


if __name__ == "__main__":
    path, series, length, order, start = sys.argv[1:]
    frames = batches(int(series), int(length), order, int(start))
    register_io_source(lambda *_: frames, schema=SCHEMA).sink_parquet(path, row_group_size=1 << 17)
