"""The check that the `report` extra is installed."""

import importlib.util

from rpe_fast.errors import InputError


def require_extra(purpose: str, *packages: str) -> None:
    """Refuse, before any work, where one of these packages is absent."""
    if absent := [name for name in packages if importlib.util.find_spec(name) is None]:
        raise InputError(
            f"{purpose} needs {' and '.join(absent)}: install rpe-fast with its `report` extra, "
            "as in `pip install '.[report]'` in its source folder"
        )
