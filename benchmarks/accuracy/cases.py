"""Cases from operators' reports, each as a generator of series. Their rows are 5 minutes apart."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

import rpe_fast

Floats = NDArray[np.float64]
DAY = 288
ROWS = np.arange(7 * DAY)


class Draw(NamedTuple):
    values: Floats
    incident: slice  # may be empty
    judged_from: int = 0  # Flags before this row do not count as false.


class Tally(NamedTuple):
    found: float  # the share of draws with a flag in the incident
    false_flags: float  # in a draw, which is a week


def _somewhere(rng: np.random.Generator, rows: int, earliest: int = 2 * DAY) -> slice:
    start = int(rng.integers(earliest, 5 * DAY))
    return slice(start, start + rows)


def _counts_stop(rng: np.random.Generator, mean: int) -> Draw:
    values = rng.poisson(mean, len(ROWS)).astype(float)
    rows = _somewhere(rng, 24)
    values[rows] = 0
    return Draw(values, rows)


def _mild_dip(rng: np.random.Generator) -> Draw:
    values = rng.normal(100, 5, len(ROWS))
    rows = _somewhere(rng, 24)
    values[rows] -= 15
    return Draw(values, rows)


def _slow_latency(rng: np.random.Generator) -> Draw:
    values = rng.lognormal(3, 0.5, len(ROWS))
    rows = _somewhere(rng, 12)
    values[rows] *= 4
    return Draw(values, rows)


def _leak(rng: np.random.Generator) -> Draw:
    half = len(ROWS) // 2
    noise = rng.normal(0, rng.uniform(0.3, 3), len(ROWS))
    return Draw(100 * (1 + np.maximum(ROWS - half, 0) / half) + noise, slice(half, None))


def _ramp(rng: np.random.Generator) -> Draw:
    return Draw(ROWS * 10 ** rng.uniform(-2.5, 1) + rng.normal(size=len(ROWS)), slice(0, 0))


def _heap(rng: np.random.Generator) -> Draw:
    """Collected about every 90 minutes, and once far beyond its usual range."""
    fills = [np.linspace(200, 800, rng.integers(15, 22)) for _ in range(140)]
    values = np.concatenate(fills)[: len(ROWS)] + rng.normal(0, rng.uniform(2, 12), len(ROWS))
    rows = _somewhere(rng, 1)
    values[rows] = rng.choice([1200, -200])
    return Draw(values, rows, DAY)


def _frequent_job(rng: np.random.Generator) -> Draw:
    """A spike about every 90 minutes, and one smaller dip."""
    values = rng.normal(100, 1, len(ROWS))
    jobs = np.cumsum(rng.integers(15, 22, 140))
    values[jobs[jobs < len(ROWS)]] += 30
    rows = _somewhere(rng, 1)
    values[rows] = 86
    return Draw(values, rows, DAY)


def _after_a_bad_stretch(rng: np.random.Generator) -> Draw:
    values = 50 + 10 * np.sin(2 * np.pi * ROWS / rng.choice([24, 40, DAY]))
    values += rng.normal(0, 0.3, len(ROWS))
    length = rng.choice([30, 100, 150])
    values[900 - length : 900] += rng.normal(0, rng.choice([6, 15]), length)
    values[1250] += 9
    return Draw(values, slice(1250, 1251), 950)


def _weak_spike(rng: np.random.Generator) -> Draw:
    """Ten deviations, and a tenth of the swing of a cycle that keeps to no clock."""
    values = np.sin(2 * np.pi * ROWS / rng.uniform(20, 60)) + rng.normal(0, 0.02, len(ROWS))
    rows = _somewhere(rng, 1, 150)
    values[rows] += rng.choice([-0.2, 0.2])
    return Draw(values, rows)


def _spike_in_noise(rng: np.random.Generator) -> Draw:
    values = rng.normal(size=len(ROWS))
    rows = _somewhere(rng, 1, 150)
    values[rows] = rng.choice([-8, 8])
    return Draw(values, rows)


def _early_doubling(rng: np.random.Generator) -> Draw:
    values = rng.normal(100, 6, len(ROWS))
    values[53] *= 2
    return Draw(values, slice(53, 54))


def _lasting_step(rng: np.random.Generator) -> Draw:
    values = rng.normal(100, 2, len(ROWS))
    rows = _somewhere(rng, DAY + 12)
    values[rows.start :] += rng.choice([-40, 20, 200])
    return Draw(values, rows)


def _third_outage(rng: np.random.Generator) -> Draw:
    values = rng.normal(1000, 30, len(ROWS))
    for start in (600, 1000, 1400):
        values[start : start + 36] *= 0.02
    return Draw(values, slice(1400, 1436), 1100)


CASES: dict[str, Callable[[np.random.Generator], Draw]] = {
    "Counts of mean 10 stop for two hours": lambda rng: _counts_stop(rng, 10),
    "Counts of mean 20 stop for two hours": lambda rng: _counts_stop(rng, 20),
    "Counts of mean 50 stop for two hours": lambda rng: _counts_stop(rng, 50),
    "A dip of 3 deviations for two hours": _mild_dip,
    "Log-normal latency is 4 times as high for an hour": _slow_latency,
    "Flat memory doubles over 3.5 days": _leak,
    "A ramp that has always been one": _ramp,
    "A heap that is collected off the clock": _heap,
    "A dip among routine spikes": _frequent_job,
    "A spike 350 rows after a badly predicted stretch": _after_a_bad_stretch,
    "A weak spike on a cycle": _weak_spike,
    "A spike of 8 deviations in noise": _spike_in_noise,
    "A doubling at row 53": _early_doubling,
    "A step that lasts": _lasting_step,
    "A third outage in three days": _third_outage,
}


def draws(name: str, count: int = 20, seed: int = 0) -> list[Draw]:
    return [CASES[name](np.random.default_rng([seed, number])) for number in range(count)]


def tally(made: list[Draw], **options: Any) -> Tally:
    """Score some draws as one fleet."""
    times = np.datetime64("2026-01-05", "us") + ROWS * np.timedelta64(5, "m")
    frame = pl.DataFrame(
        {
            "series": np.repeat(np.arange(len(made)), len(ROWS)),
            "timestamp": np.tile(times, len(made)),
            "value": np.concatenate([draw.values for draw in made]),
        }
    )
    flags = rpe_fast.score(frame, **options)["is_anomaly"].to_numpy().reshape(len(made), -1).copy()
    found = false_flags = 0
    for own, draw in zip(flags, made, strict=True):
        found += own[draw.incident].any() or not own[draw.incident].size
        own[draw.incident] = False
        false_flags += own[draw.judged_from :].sum()
    return Tally(float(found / len(made)), float(false_flags / len(made)))
