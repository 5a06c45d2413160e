"""Scored data whose flags are chosen by the test."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

from rpe_fast import Options
from rpe_fast.columns import Columns
from rpe_fast.io.metadata import describe

START = datetime(2026, 3, 28)
SCALE, THRESHOLD = 0.1, 5.0
ODD_NAMES = [
    "<img src=x onerror=\"document.title='broken'\">",
    "</script><script>document.title='broken'</script><!--",
    "\x1b[31mred\x1b]0;title\x07\x9b2J",
    "[bold]a | b[/bold] {{ 7*7 }} {0} %{x}",
    "line\nbreak \u202e $x^2$ &amp; 東京",
]


def hour(row):
    return START + timedelta(hours=row)


def made(spikes, length=400):
    """Hourly sines. `spikes` maps each series to {row: signed score}; the other scores are low."""
    parts = []
    for name, scores in spikes.items():
        rows = np.arange(length)
        signed = 2 * np.cos(rows * 2.0)
        signed[list(scores)] = list(scores.values())
        expected, residual = 50 + np.sin(rows / 4), signed * SCALE
        times = pl.datetime_range(START, hour(length - 1), "1h", eager=True)
        results = {"residual": residual, "expected": expected, "score": np.abs(signed)}
        part = {"series": name, "timestamp": times, "value": expected + residual, **results}
        parts.append(pl.DataFrame(part))
    return pl.concat(parts).with_columns(
        is_anomaly=pl.col("score") > THRESHOLD, status=pl.lit("ok")
    )


def saved(frame, path, columns=None, **options):
    """Write a frame with the metadata that scoring leaves."""
    columns = columns or Columns(("series",), "timestamp", ("value",))
    options = Options.from_preset("fleet", threshold=THRESHOLD, **options)
    frame.write_parquet(path, metadata=describe("fleet", options, columns))
    return str(path)


def shuffled(frame):
    return frame.sample(fraction=1, shuffle=True, seed=0)
