"""Which columns hold the ids, times and values, and reading those as numbers."""

from rpe_fast.columns.discovery import find_columns
from rpe_fast.columns.roles import (
    RESULTS,
    Columns,
    Names,
    check_width,
    frame_of,
    fresh_categorical,
    listed,
    named,
)

__all__ = [
    "RESULTS",
    "Columns",
    "Names",
    "check_width",
    "find_columns",
    "frame_of",
    "fresh_categorical",
    "listed",
    "named",
]
