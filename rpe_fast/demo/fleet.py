"""A generated fleet with planted anomalies, and a count of how many of them were found."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from rpe_fast.demo.synthetic import paper_signal

SHORTEST = 400
_START, _STEP = datetime(2026, 3, 2), timedelta(minutes=5)
_NOISE = 0.1
_QUIET_START = 200
_TROUBLED_SHARE, _SHARED_SHARE = 0.3, 0.08
# In units of the noise. The signal itself swings by about 50 of those either way.
_WEAK, _STRONG = (8, 30), (40, 80)


def planted_fleet(series: int, length: int, seed: int = 0) -> pl.DataFrame:
    """Hosts on the paper's signal, in time order. `planted` numbers the anomalies' rows.

    Some hosts get a spike, a short run, or a weak spike just after a strong one. Others dip
    together, as in an outage that they share.
    """
    rng = np.random.default_rng(seed)
    values = paper_signal(rng, series, length, _NOISE)
    planted = np.zeros((series, length), np.int32)
    anomalies = _anomalies(rng, series, length)
    for number, (host, start, rows, size) in enumerate(anomalies, 1):
        values[host, start : start + rows] += size * _NOISE
        planted[host, start : start + rows] = number
    values = (values + rng.uniform(15, 40, (series, 1))) * 10 ** rng.uniform(0, 1.5, (series, 1))
    names = pl.Series([f"host-{host + 1:04}" for host in range(series)])
    times = pl.datetime_range(_START, _START + _STEP * (length - 1), _STEP, eager=True)
    return pl.DataFrame(
        {
            "series": names.gather(np.tile(np.arange(series), length)),
            "timestamp": times.gather(np.repeat(np.arange(length), series)),
            "value": values.T.ravel(),
            "planted": pl.Series(planted.T.ravel()).replace(0, None),
        }
    )


def _anomalies(
    rng: np.random.Generator, series: int, length: int
) -> list[tuple[int, int, int, float]]:
    """The host, first row, rows and size of each."""
    hosts = rng.permutation(series).tolist()
    troubled, shared = max(round(_TROUBLED_SHARE * series), 1), round(_SHARED_SHARE * series)
    anomalies = []
    for host in hosts[:troubled]:
        start, sign = int(rng.integers(_QUIET_START, length - 10)), rng.choice([1, 1, -1])
        kind = rng.choice(["spike", "run", "masked"], p=[0.6, 0.25, 0.15])
        if kind == "masked":
            anomalies.append((host, start, 1, sign * rng.uniform(*_STRONG)))
            start += 5
        rows = int(rng.integers(2, 5)) if kind == "run" else 1
        anomalies.append((host, start, rows, sign * rng.uniform(*_WEAK)))
    outage = length * 7 // 10
    for host in hosts[troubled : troubled + shared]:
        anomalies.append((host, outage + int(rng.integers(3)), 2, -rng.uniform(*_WEAK)))
    return anomalies


class Outcome(NamedTuple):
    """An anomaly is found if any of its rows is flagged. Any other flagged row is a false flag."""

    planted: int
    found: int
    false_flags: int
    ordinary_rows: int


def outcome(scored: pl.LazyFrame) -> Outcome:
    """Compare the flags of a scored `planted_fleet` with what was planted."""
    planted, is_flagged = pl.col("planted"), pl.col("is_anomaly")
    counts = scored.select(
        planted=planted.drop_nulls().n_unique(),
        found=planted.filter(is_flagged).drop_nulls().n_unique(),
        false_flags=(is_flagged & planted.is_null()).sum(),
        ordinary_rows=(pl.col("score").is_not_null() & planted.is_null()).sum(),
    )
    return Outcome(*counts.collect().row(0))
