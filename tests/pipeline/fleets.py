"""Small fleets with gaps and missing values, and ways to run and compare them."""

import os
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import rpe_fast

ROOT = Path(__file__).parents[2]
START = datetime(2026, 1, 1)
ORDERS = ("series", "time", "shuffled", "reversed")
seeds = st.integers(0, 2**32)
option_mixes = st.sampled_from(
    [
        {},
        {"preset": "paper"},
        {"window": 8, "warmup": 20, "retrain_every": 7},
        {"step": "1h", "counter": True},
    ]
)


def hour(count):
    return pl.lit(START) + pl.duration(hours=count)


def fleet(seed=0, series=6, length=400, order="time"):
    """Hourly sines with spikes. Series begin and end at different times, and have holes."""
    rng = np.random.default_rng(seed)
    ids, hours = np.divmod(np.arange(series * length), length)
    values = 10 * ids + np.sin(hours * 2 * np.pi / 24) + rng.normal(0, 0.05, len(ids))
    values += 5 * (rng.random(len(ids)) < 0.01)
    values[rng.random(len(ids)) < 0.02] = np.nan
    first, last, outage = (rng.integers(0, length // 3 + 1, series)[ids] for _ in range(3))
    kept = (rng.random(len(ids)) > 0.03) & (hours >= first) & (hours < length - last // 2)
    kept &= abs(hours - length // 2 - outage) > length // 40 - 1
    frame = pl.DataFrame({"series": ids, "timestamp": hours, "value": values}).filter(kept)
    frame = frame.with_columns(
        series=pl.format("host-{}", "series"),
        timestamp=hour(pl.col("timestamp")),
        value=pl.when(pl.col("value").is_not_nan() | (pl.col("timestamp") % 2 == 0)).then("value"),
    )
    return ordered(frame, order, seed)


def regular_fleet(days, series=4, seed=0):
    """Hourly sines with spikes and no holes, in time order."""
    rng = np.random.default_rng(seed)
    hours, ids = np.divmod(np.arange(series * 24 * days), series)
    values = 10 + 10 * ids + np.sin(hours * 2 * np.pi / 24) + rng.normal(0, 0.05, len(ids))
    values += 2 * (rng.random(len(ids)) < 0.01)
    return pl.DataFrame({"series": ids, "timestamp": hours, "value": values}).with_columns(
        series=pl.format("host-{}", "series"), timestamp=hour(pl.col("timestamp"))
    )


def ordered(frame, order, seed=0):
    if order == "shuffled":
        return frame[np.random.default_rng(seed).permutation(frame.height)]
    if order == "series":
        return frame
    return frame.sort("timestamp", descending=order == "reversed", maintain_order=True)


def between(frame, start, stop):
    return frame.filter(pl.col("timestamp").is_between(hour(start), hour(stop), "left"))


def scored(frame, folder, **keywords):
    """The output and summary of `score_file` on a frame."""
    frame.write_parquet(folder / "in.parquet", row_group_size=997)
    output = folder / ("parts" if "scheduler" in keywords else "out.parquet")
    summary = rpe_fast.score_file(folder / "in.parquet", output, **keywords)
    return pl.read_parquet(output), summary


def assert_same(left, right, in_order=True):
    assert_frame_equal(left, right, check_exact=True, check_row_order=in_order)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def start_python(*arguments, **keywords):
    """Another Python process that can import the package."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | keywords.pop("env", {})
    command = [sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes, **keywords)
