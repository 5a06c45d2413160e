"""Anomaly detection for fleets of metrics, by robust projection on a learned Hankel subspace."""

import importlib
from typing import TYPE_CHECKING, Any

from rpe_fast.errors import InputError, TemporaryError
from rpe_fast.options import Options
from rpe_fast.version import __version__

if TYPE_CHECKING:
    from rpe_fast.analysis.charts.plotting import plot
    from rpe_fast.analysis.evaluation.table import evaluate
    from rpe_fast.analysis.events.table import events
    from rpe_fast.analysis.incidents.table import incidents
    from rpe_fast.analysis.inspection.table import inspect
    from rpe_fast.api.arrays import residuals
    from rpe_fast.api.compiling import compile
    from rpe_fast.api.detector import Detector, Result
    from rpe_fast.api.frames import score
    from rpe_fast.api.job import score_file
    from rpe_fast.api.states import StateInfo, forget_series, show_state
    from rpe_fast.batch.summary import Summary

# Imported on first use, so that a command loads Numba and Polars only if it needs them.
_MODULES = {
    "Detector": "api.detector",
    "Result": "api.detector",
    "StateInfo": "api.states",
    "Summary": "batch.summary",
    "evaluate": "analysis.evaluation.table",
    "compile": "api.compiling",
    "events": "analysis.events.table",
    "incidents": "analysis.incidents.table",
    "forget_series": "api.states",
    "inspect": "analysis.inspection.table",
    "plot": "analysis.charts.plotting",
    "residuals": "api.arrays",
    "score": "api.frames",
    "score_file": "api.job",
    "show_state": "api.states",
}

__all__ = [
    "Detector",
    "InputError",
    "Options",
    "Result",
    "StateInfo",
    "Summary",
    "TemporaryError",
    "__version__",
    "compile",
    "evaluate",
    "events",
    "forget_series",
    "incidents",
    "inspect",
    "plot",
    "residuals",
    "score",
    "score_file",
    "show_state",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
