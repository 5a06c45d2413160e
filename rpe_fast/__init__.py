"""Anomaly detection for fleets of metrics, by robust projection on a learned Hankel subspace."""

import importlib
from typing import TYPE_CHECKING, Any

from rpe_fast.errors import InputError
from rpe_fast.options import Options
from rpe_fast.version import __version__

if TYPE_CHECKING:
    from rpe_fast.arrays import residuals
    from rpe_fast.detector import Detector
    from rpe_fast.findings.incidents import events
    from rpe_fast.findings.plotting import plot
    from rpe_fast.frames import score
    from rpe_fast.inspection.table import inspect
    from rpe_fast.job import score_file

# Imported on first use, so that a command loads Numba and Polars only if it needs them.
_MODULES = {
    "Detector": "detector",
    "events": "findings.incidents",
    "inspect": "inspection.table",
    "plot": "findings.plotting",
    "residuals": "arrays",
    "score": "frames",
    "score_file": "job",
}

__all__ = [
    "Detector",
    "InputError",
    "Options",
    "__version__",
    "events",
    "inspect",
    "plot",
    "residuals",
    "score",
    "score_file",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
