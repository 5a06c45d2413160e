"""The anomalies that the demo plants in its fleet."""

from typing import NamedTuple

import numpy as np
import polars as pl

from rpe_fast.demo.fleet import DAY, HOUR, JOB_ROWS, JOB_START, DemoFleet, healthy_fleet

SHORTEST = 400


class Anomaly(NamedTuple):
    """What was planted in some series. Its rows are numbered in `planted`, unless it has none."""

    name: str
    series: list[str]
    start: int
    is_silence: bool = False


def planted_fleet(series: int, length: int, seed: int = 0) -> tuple[pl.DataFrame, list[Anomaly]]:
    """A fleet's rows, and the anomalies in its last quarter. A small fleet has fewer of them."""
    rng = np.random.default_rng(seed)
    planter = _Planter(healthy_fleet(rng, series, length), rng)
    planter.outage()
    planter.skipped_job()
    planter.stuck_sensor()
    planter.slow_release()
    planter.spikes()
    planter.dead_host()
    return planter.fleet.table(), planter.anomalies


class _Planter:
    def __init__(self, fleet: DemoFleet, rng: np.random.Generator) -> None:
        self.fleet = fleet
        self.anomalies: list[Anomaly] = []
        self._rng = rng
        self._length = fleet.values.shape[1]
        self._labels = fleet.labels.with_row_index()
        self._free = self._labels

    def outage(self) -> None:
        rows = self._rows(0.84, hour=14, count=2 * HOUR)
        hit = self._labels.filter(pl.col("metric") != "temperature", region="eu-2")
        factors = {"requests": 0.4, "latency": 2.5, "cpu": 0.55}
        for series, metric in hit.select("index", "metric").iter_rows():
            self.fleet.values[series, rows] *= factors[metric] * self._rng.uniform(0.9, 1.1)
        self._free = self._free.filter(pl.col("region") != "eu-2")
        self._record("regional outage", hit["index"].to_list(), rows)

    def skipped_job(self) -> None:
        rows = self._rows(0.9, hour=JOB_START // HOUR, count=JOB_ROWS)
        for series in self._pick(service="db", metric="cpu"):
            values = self.fleet.values[series]
            values[rows] = values[rows.start - JOB_ROWS : rows.start]
            self._record("skipped nightly job", [series], rows)

    def stuck_sensor(self) -> None:
        rows = self._rows(0.8, hour=6, count=14 * HOUR)
        for series in self._pick(metric="temperature"):
            self.fleet.values[series, rows] = self.fleet.values[series, rows.start - 1]
            self._record("stuck sensor", [series], rows)

    def slow_release(self) -> None:
        rows = self._rows(0.87, hour=10, count=5 * HOUR)
        for series in self._pick(metric="latency"):
            self.fleet.values[series, rows] *= 1.6
            self._record("slow release, rolled back", [series], rows)

    def spikes(self) -> None:
        strong = self._rows(0.77, hour=13, count=1)
        weak = slice(strong.start + 5, strong.stop + 5)
        for series in self._pick(metric="requests"):
            for name, rows, factor in (
                ("strong spike", strong, 3),
                ("weak spike after it", weak, 1.4),
            ):
                self.fleet.values[series, rows] *= factor
                self._record(name, [series], rows)

    def dead_host(self) -> None:
        start = self._rows(0.97, hour=9, count=4 * HOUR).start
        for series in self._pick(metric="requests"):
            own = self._labels.filter(host=self._labels["host"][series])
            self.fleet.values[own["index"].to_numpy(), start:] = np.nan
            self.anomalies.append(Anomaly("dead host", own["series"].to_list(), start, True))

    def _rows(self, share: float, hour: int, count: int) -> slice:
        """So many rows from an hour of the day that lies `share` of the way through the data."""
        start = int(share * self._length) // DAY * DAY + hour * HOUR
        start -= DAY if start + count + HOUR > self._length else 0
        return slice(start, start + count)

    def _pick(self, **labels: str) -> list[int]:
        """A series with these labels, on a host that has no anomaly yet, if there is one."""
        fitting = self._free.filter(**labels)
        if fitting.is_empty():
            return []
        series, host = fitting.select("index", "host").row(int(self._rng.integers(len(fitting))))
        self._free = self._free.filter(pl.col("host") != host)
        return [series]

    def _record(self, name: str, series: list[int], rows: slice) -> None:
        names = self._labels["series"].gather(series).to_list()
        self.anomalies.append(Anomaly(name, names, rows.start))
        self.fleet.planted[series, rows] = len(self.anomalies)
