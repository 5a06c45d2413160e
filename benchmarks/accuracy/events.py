"""Every figure that counts events at the default threshold, for one way of flagging rows."""

import functools
from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.accuracy.nab import Nab, NabScore
from benchmarks.accuracy.pedestrians import Found, PlantedOutages
from benchmarks.accuracy.traffic import STEPS, Detections, Traffic

Flagger = Callable[[pl.DataFrame], NDArray[np.bool_]]
EVENT_GAP = 5  # unflagged rows within one event, as in `events`
_SERIES = {"1 min": 70, "5 min": 140, "1 h": 280}


@functools.cache
def traffic(step: str, seed: int = 1) -> Traffic:
    """The constants were fitted on seed 0."""
    return Traffic(STEPS[step], _SERIES[step], seed)


@functools.cache
def planted(factor: float) -> PlantedOutages:
    return PlantedOutages(factor, seed=1)


def on_traffic(flag: Flagger, step: str) -> Detections:
    return traffic(step).detections(flag(traffic(step).frame))


def on_pedestrians(flag: Flagger, factor: float) -> Found:
    return planted(factor).found(flag(planted(factor).frame))


def on_nab(flag: Flagger) -> NabScore:
    nab = Nab()
    return nab.score(flag(nab.frame), EVENT_GAP)
