"""Generated service metrics with days, weekends and nightly jobs, and one incident in week five."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rpe_fast.analysis.measures import runs

Floats = NDArray[np.float64]
WEEKS = 6
JUDGED_WEEKS = 2
STEPS = {"1 min": 1, "5 min": 5, "1 h": 60}
FACTORS = {"outage": 0.02, "brownout": 0.55, "surge": 1.8}
KINDS = (*FACTORS, "fade", "night spike", "skipped job", "stuck")
_MONDAY = np.datetime64(datetime(2026, 1, 5), "us")


class Service(NamedTuple):
    """One series. Its `hours` count from a Monday midnight on its own clock."""

    hours: Floats
    load: Floats
    job: Floats
    noise: Floats  # a factor near 1
    peak_hour: float

    @property
    def values(self) -> Floats:
        return (self.load + self.job) * self.noise


class Detections(NamedTuple):
    found: float
    found_by_kind: dict[str, float]
    covered: float
    false_events: float  # in a series-week


def service(rng: np.random.Generator, hours: Floats, has_job: bool) -> Service:
    """One or two daily peaks over a night floor, with growth, noise and a slow wander."""
    peaks = [rng.uniform(11, 15)] if rng.random() < 0.5 else rng.uniform([10, 17], [12, 20])
    width = rng.uniform(2.5, 4) if len(peaks) == 1 else rng.uniform(1.8, 2.8)
    shape = sum(np.exp(-0.5 * (((hours - at + 12) % 24 - 12) / width) ** 2) for at in peaks)
    floor = rng.uniform(0.1, 0.3)
    size = 10 ** rng.uniform(1, 5)
    load = size * (floor + (1 - floor) * shape / np.max(shape))
    if rng.random() < 0.8:
        load *= np.where(hours // 24 % 7 >= 5, rng.uniform(0.3, 0.6), 1.0)
    load *= 1 + rng.uniform(0, 0.02) * (hours - hours[0]) / 168
    step = hours[1] - hours[0]
    start = rng.integers(1, 4) + (rng.integers(0, 40) / 60 if step < 1 else 0) - 1e-6
    running = (hours - start) % 24 < 1 / 3
    job = size * rng.uniform(0.3, 1) * running * has_job
    knots = np.arange(hours[0], hours[-1] + 12, 12)
    wander = np.interp(hours, knots, rng.normal(0, 0.024, len(knots)))
    noise = (1 + wander) * (1 + rng.normal(0, rng.uniform(0.02, 0.04), len(hours)))
    return Service(hours, load, job, noise, float(peaks[0]))


def with_incident(
    rng: np.random.Generator, own: Service, kind: str
) -> tuple[Floats, NDArray[np.bool_]]:
    """The values with an incident on a weekday of week five, and the rows of that incident."""
    values = own.values
    hours = own.hours - 24 * (
        7 * (round(own.hours[0] / 168) + WEEKS - JUDGED_WEEKS) + rng.integers(1, 5)
    )
    if kind in FACTORS:
        length = rng.integers(3, 7)
        rows = np.abs(hours - own.peak_hour) < length / 2
        values[rows] *= FACTORS[kind]
    elif kind == "fade":
        rows = (hours >= 0) & (hours < 24)
        values[rows] *= 1 - 0.6 * np.sin(np.pi * hours[rows] / 24) ** 2
    elif kind == "night spike":
        rows = np.arange(len(hours)) == np.searchsorted(hours, rng.uniform(-0.9, 0))
        values[rows] *= 1.8
    elif kind == "skipped job":
        rows = (hours >= 0) & (hours < 24) & (own.job > 0)
        values[rows] = (own.load * own.noise)[rows]
    else:
        rows = np.abs(hours - rng.uniform(7, 17)) < 7
        values[rows] = values[rows][0]
    return values, rows


class Traffic:
    """A fleet of services in any time zones. Its timestamps are in UTC, and do not say so."""

    def __init__(self, minutes: int, series: int = 70, seed: int = 0) -> None:
        elapsed = np.arange(0, WEEKS * 7 * 24 * 60, minutes)
        self.kinds = [KINDS[number % len(KINDS)] for number in range(series)]
        made = []
        for number, kind in enumerate(self.kinds):
            rng = np.random.default_rng([seed, number])
            zone = rng.integers(-11, 13) + 168 + (0.5 if minutes < 60 and rng.random() < 0.2 else 0)
            has_job = kind == "skipped job" or rng.random() < 0.3
            made.append(with_incident(rng, service(rng, elapsed / 60 + zone, has_job), kind))
        values, self.incident = map(np.array, zip(*made, strict=True))
        self.first_judged = len(elapsed) * (WEEKS - JUDGED_WEEKS) // WEEKS
        self.frame = pl.DataFrame(
            {
                "series": np.repeat(np.arange(series), len(elapsed)),
                "timestamp": np.tile(_MONDAY + elapsed.astype("m8[m]"), series),
                "value": values.ravel(),
            }
        )

    def detections(self, flags: NDArray[np.bool_]) -> Detections:
        """A false event is any run of flags outside the incident, such as its recovery."""
        flags = flags.reshape(self.incident.shape)[:, self.first_judged :]
        incident = self.incident[:, self.first_judged :]
        hits = flags & incident
        found = hits.any(axis=1)
        kinds = np.array(self.kinds)
        lasting = np.isin(kinds, list(FACTORS))
        offsets = np.arange(len(flags) + 1) * flags.shape[1]
        false_runs = runs((flags & ~incident).ravel(), offsets)
        return Detections(
            float(found.mean()),
            {kind: float(found[kinds == kind].mean()) for kind in KINDS},
            float(np.mean(hits[lasting].sum(axis=1) / incident[lasting].sum(axis=1))),
            len(false_runs.starts) / (len(flags) * JUDGED_WEEKS),
        )
