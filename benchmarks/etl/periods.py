"""Days scored with `since` out of a year of daily partitions, against one run over the year.

    python -m benchmarks.etl.periods

Exits with 1 if under 99.9% of any step's rows have the flag that the full run gives.
"""

import argparse
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

import rpe_fast

FIRST_DAY = date(2025, 1, 1)
DAYS = 365
LEAST_SHARE = 0.999


def year_of_metrics(series: int, minutes: int, seed: int = 0) -> pl.DataFrame:
    """Daily peaks, quiet weekends, nightly jobs, growth, wander, noise and incidents."""
    rng = np.random.default_rng(seed)
    a_day = 1440 // minutes
    days = np.arange(DAYS * a_day) / a_day
    frames = []
    for number in range(series):
        local = days + rng.integers(24) / 24
        peaks = rng.uniform(0.35, 0.85, rng.integers(1, 3))
        shape = sum(np.exp(6 * (np.cos(2 * np.pi * (local - peak)) - 1)) for peak in peaks)
        floor = rng.uniform(0.1, 0.3)
        weekend = np.where(local % 7 >= 5, rng.uniform(0.3, 0.6), 1)
        level = floor + (1 - floor) * shape * weekend
        level += (rng.random() < 0.3) * 0.5 * (abs(local % 1 - 0.1) < 10 / 1440)
        wander = 0.02 * np.interp(days, np.arange(DAYS + 1), rng.normal(size=DAYS + 1))
        noise = rng.normal(0, rng.uniform(0.02, 0.04), len(days))
        values = 1000 * level * (1 + days / 1000) * (1 + wander + noise)
        for start in rng.integers(0, len(days), 12):
            values[start : start + rng.integers(3, 7) * a_day // 24] *= rng.choice(
                [0.02, 0.55, 1.8]
            )
        times = np.datetime64(FIRST_DAY, "us") + np.arange(len(days)) * np.timedelta64(minutes, "m")
        frames.append(
            pl.DataFrame({"series": f"host-{number}", "timestamp": times, "value": values})
        )
    return pl.concat(frames)


def compare(metrics: pl.DataFrame, days: list[date], history: str | None) -> pl.DataFrame:
    """The flags of each day's own run (`alone`) and of the full one, for the rows of those days."""
    day = pl.col("timestamp").dt.date()
    full = rpe_fast.score(metrics).select("series", "timestamp", full="is_anomaly")
    outputs = []
    with tempfile.TemporaryDirectory() as name:
        metrics.with_columns(date=day).write_parquet(Path(name, "year"), partition_by="date")
        for one in days:
            output = Path(name, "day.parquet")
            rpe_fast.score_file(Path(name, "year"), output, since=one, until=one, history=history)
            outputs.append(
                pl.read_parquet(output).select("series", "timestamp", alone="is_anomaly")
            )
    return pl.concat(outputs).join(full, ["series", "timestamp"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=32)
    parser.add_argument("--minutes", type=int, nargs="+", default=[1, 5, 60], help="the steps")
    parser.add_argument("--days", type=int, default=12, help="how many days to score")
    parser.add_argument("--history", help="in place of the default")
    given = parser.parse_args()
    numbers = np.linspace(100, DAYS - 1, given.days).astype(int)
    days = [FIRST_DAY + timedelta(int(number)) for number in numbers]

    print("| Step | Rows | Flagged by the full run | Rows that differ | Share that agree |")
    print("|---|--:|--:|--:|--:|")
    shares = []
    for minutes in given.minutes:
        flags = compare(year_of_metrics(given.series, minutes), days, given.history)
        differ = int((flags["alone"] != flags["full"]).sum())
        shares.append(1 - differ / flags.height)
        print(
            f"| {minutes} min | {flags.height:,} | {flags['full'].sum():,} | {differ:,} "
            f"| {shares[-1]:.3%} |"
        )
    return int(min(shares) < LEAST_SHARE)


if __name__ == "__main__":
    sys.exit(main())
