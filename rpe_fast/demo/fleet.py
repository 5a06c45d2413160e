"""A generated fleet of services in regions, with days, weekends and nightly jobs."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]

START = datetime(2026, 3, 2)  # a Monday
STEP = timedelta(minutes=5)
DAY = timedelta(days=1) // STEP
HOUR = DAY // 24
# The database's backup runs for this many rows, from this row of each day.
JOB_START = 2 * HOUR
JOB_ROWS = 6
METRICS = ("requests", "latency", "cpu", "temperature")
# Each region's hours ahead of UTC.
_REGIONS = {"eu-2": 1, "eu-1": 0, "us-1": -5, "ap-1": 8}
# Each service's requests a second at its peak, and its weekends' share of a weekday's.
_SERVICES = {"web": (900, 0.7), "db": (2500, 0.6), "checkout": (120, 0.85), "search": (400, 0.45)}


@dataclass
class DemoFleet:
    """One row of `labels`, `values` and `planted` for each series. NaN marks an absent row."""

    labels: pl.DataFrame
    values: Floats
    planted: NDArray[np.int32]

    def table(self) -> pl.DataFrame:
        """The rows in time order. `planted` numbers the rows of each planted anomaly."""
        series, length = self.values.shape
        times = pl.datetime_range(START, START + STEP * (length - 1), STEP, eager=True)
        labels = self.labels.cast({pl.String: pl.Categorical})[np.tile(np.arange(series), length)]
        return labels.select(
            pl.col("series").cast(pl.String),
            timestamp=times.gather(np.repeat(np.arange(length), series)),
            value=self.values.T.ravel().round(2),
            region="region",
            service="service",
            host="host",
            metric="metric",
            planted=pl.Series(self.planted.T.ravel()).replace(0, None),
        ).filter(pl.col("value").is_not_nan())


def healthy_fleet(rng: np.random.Generator, series: int, length: int) -> DemoFleet:
    """So many series, four to a host, in which nothing goes wrong."""
    labels: list[tuple[str, ...]] = []
    values: list[Floats] = []
    for number in range(-(-series // len(METRICS))):
        turn, place = divmod(number, len(_REGIONS))
        region = list(_REGIONS)[place]
        service = list(_SERVICES)[turn % len(_SERVICES)]
        host = f"{region}/{service}-{turn // len(_SERVICES) + 1}"
        labels += [(f"{host}/{metric}", region, service, host, metric) for metric in METRICS]
        values += _host(rng, region, service, length)
    names = ["series", "region", "service", "host", "metric"]
    return DemoFleet(
        pl.DataFrame(labels[:series], names, orient="row"),
        np.array(values[:series]),
        np.zeros((series, length), np.int32),
    )


def _host(rng: np.random.Generator, region: str, service: str, length: int) -> list[Floats]:
    """One host's `METRICS`, which all follow its load."""
    rows = np.arange(length)
    peak, weekend = _SERVICES[service]
    local = rows + _REGIONS[region] * HOUR
    hour = local % DAY / HOUR
    daytime = (
        0.85 * _bump(hour, 11, 2.6) + 0.7 * _bump(hour, 16, 2.4) + 0.35 * _bump(hour, 20.5, 1.6)
    )
    # The days turn at four in the morning, when there is no traffic to change.
    is_weekend = (local - 4 * HOUR) // DAY % 7 >= 5
    growth = 1 + rng.uniform(0, 0.002) * rows / DAY
    wander = np.interp(rows / (6 * HOUR), *_knots(rng, length // (6 * HOUR) + 2))
    load = (
        (0.18 + 0.82 * daytime * np.where(is_weekend, weekend, 1)) * growth * (1 + 0.015 * wander)
    )
    runs_job = (service == "db") & ((rows - JOB_START) % DAY < JOB_ROWS)
    noise = rng.standard_normal((len(METRICS), length))
    size = rng.uniform(0.8, 1.2, len(METRICS))
    return [
        peak * size[0] * load * (1 + 0.03 * noise[0]),
        size[1] * (40 + 25 * load**2) * np.exp(0.05 * noise[1]),
        size[2] * (6 + 38 * load + 35 * runs_job) * (1 + 0.035 * noise[2]),
        38 * size[3] + 14 * load + 0.35 * noise[3],
    ]


def _bump(hour: Floats, centre: float, width: float) -> Floats:
    distance = (hour - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width) ** 2)


def _knots(rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
    return np.arange(count, dtype=np.float64), rng.standard_normal(count)
