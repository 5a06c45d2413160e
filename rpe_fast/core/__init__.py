"""The one scoring operation, on plain arrays."""

from rpe_fast.core.calendar import TimeUnits
from rpe_fast.core.fleet import Fleet, Periods, Scores
from rpe_fast.core.records import Records, States
from rpe_fast.core.registry import STORED, VERSIONS, migrate, result_types, state_bytes
from rpe_fast.core.run import advance, model_input

__all__ = [
    "STORED",
    "VERSIONS",
    "Fleet",
    "Periods",
    "Records",
    "Scores",
    "States",
    "TimeUnits",
    "advance",
    "migrate",
    "model_input",
    "result_types",
    "state_bytes",
]
