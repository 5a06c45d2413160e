"""The stages in their order, and what follows from their declarations."""

import functools
from typing import Any

import numpy as np

from rpe_fast.core.records import Records, States
from rpe_fast.core.stage import Stage
from rpe_fast.core.stages.calibration import Calibration
from rpe_fast.core.stages.clock import Clock
from rpe_fast.core.stages.context import Baseline, Profiles
from rpe_fast.core.stages.counter import Counter
from rpe_fast.core.stages.flags import Flags
from rpe_fast.core.stages.ignore import Ignore
from rpe_fast.core.stages.model import Model
from rpe_fast.options import Options

INPUT_STAGES: tuple[type[Stage], ...] = (Clock, Counter)
STAGES: tuple[type[Stage], ...] = (
    Calibration,
    Flags,
    *INPUT_STAGES,
    Ignore,
    Profiles,
    Baseline,
    Model,
)
"""Outermost first: each prepares before those after it, and finishes after them."""
STORED = tuple(stage for stage in reversed(STAGES) if stage.version)
VERSIONS = {stage.name: stage.version for stage in STORED}


@functools.lru_cache(maxsize=64)
def stages_for(options: Options) -> tuple[type[Stage], ...]:
    """The stages that these options use."""
    return tuple(stage for stage in STAGES if stage.is_used(options))


def result_types(options: Options) -> dict[str, Any]:
    """The result columns in the output's order, with their NumPy types."""
    stages = reversed(stages_for(options))
    return {name: dtype for stage in stages for name, dtype in stage.columns(options).items()}


def state_bytes(options: Options, kept: bool = True) -> int:
    """The most bytes that one series takes in memory, in a run whose state is `kept` or not."""
    return sum(
        np.dtype(stage.dtype).itemsize
        * (stage.record_size(options) if kept else stage.working_size(options))
        for stage in stages_for(options)
    )


def migrate(saved: States, versions: dict[str, int], options: Options) -> States:
    """Today's states from some that were saved with these `versions` of the stages."""
    states: dict[str, Records] = {}
    for stage in STORED:
        if versions.get(stage.name) == stage.version:
            states[stage.name] = saved[stage.name]
        elif stage.is_used(options) and (records := stage.migrate(saved, versions, options)):
            states[stage.name] = records
    return states
