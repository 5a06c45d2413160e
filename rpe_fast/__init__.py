"""Anomaly detection for fleets of metrics, by robust projection on a learned Hankel subspace."""

from rpe_fast.errors import InputError
from rpe_fast.options import Options
from rpe_fast.version import __version__

__all__ = [
    "InputError",
    "Options",
    "__version__",
]
