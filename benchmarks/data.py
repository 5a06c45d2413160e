"""Where the public, labelled data sets are. They are not part of the project."""

import os
from pathlib import Path

REAL_SETS = ("nab", "ms_cloud", "smd", "asd")


def data_folder() -> Path:
    """The folder that RPE_FAST_DATA names, or `../shared/data` beside the checkout."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    return Path(os.environ.get("RPE_FAST_DATA") or default)
