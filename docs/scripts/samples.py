"""Cut the files in examples/ from the demo's generated fleet: `python -m docs.scripts.samples`."""

import json
from datetime import datetime

import polars as pl

from docs.scripts.examples import ROOT
from rpe_fast.demo.fleet import DAY
from rpe_fast.demo.planting import planted_fleet

_HOSTS = ["eu-2/web-1", "eu-2/search-1", "eu-1/web-1", "us-1/web-1"]


def grafana_csv(rows: pl.DataFrame) -> str:
    """A panel of requests a second, as Grafana downloads it: a column for each series."""
    rates = rows.filter(metric="requests").group_by_dynamic(
        "timestamp", every="15m", group_by="host"
    )
    means = rates.agg(pl.col("value").mean().round().cast(pl.Int64))
    wide = means.pivot("host", index="timestamp", sort_columns=True).rename({"timestamp": "Time"})
    return wide.write_csv(datetime_format="%Y-%m-%d %H:%M:%S")


def prometheus_json(rows: pl.DataFrame) -> str:
    """The answer to a range query for a counter and a gauge of two hosts, at hourly steps."""
    metrics = {
        "http_requests_total": ("requests", (300 * pl.col("value")).cum_sum().cast(pl.Int64)),
        "latency_ms": ("latency", pl.col("value").round(1)),
    }
    result = []
    for host in _HOSTS[::2]:
        for name, (metric, value) in metrics.items():
            own = rows.filter(host=host, metric=metric)
            points = own.select(pl.col("timestamp").dt.epoch("s"), value.cast(pl.String))
            region, instance = host.split("/")
            labels = {"__name__": name, "instance": instance, "region": region}
            result.append({"metric": labels, "values": points.gather_every(DAY // 24).rows()})
    answer = {"status": "success", "data": {"resultType": "matrix", "result": result}}
    return json.dumps(answer, separators=(",", ":")) + "\n"


if __name__ == "__main__":
    fleet, _ = planted_fleet(192, 28 * DAY)
    cut = fleet.filter(
        pl.col("host").cast(pl.String).is_in(_HOSTS), pl.col("timestamp") >= datetime(2026, 3, 9)
    ).with_columns(pl.col("host").cast(pl.String))
    (ROOT / "examples/grafana.csv").write_text(grafana_csv(cut))
    (ROOT / "examples/prometheus.json").write_text(prometheus_json(cut))
