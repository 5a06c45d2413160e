"""What format 1 of the state file left unsaid, or said another way."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from rpe_fast.options import Options
from rpe_fast.state.header import Header, Role

STAGES = {"model": 1, "clock": 1, "calibration": 1}
ROLES = {False: Role.ADVANCED, True: Role.PREVIOUS}
"""By whether a row group was `_previous`. Absent series were not set apart."""

_PAPER: dict[str, Any] = {
    "window": 30,
    "max_outliers": 5,
    "retrain_every": 100,
    "max_train": 300,
    "warmup": 100,
    "freeze_after": None,
    "trim_percent": 1.0,
    "rank": None,
    "max_rank": 10,
    "rank_rule": "eigenvalue",
    "estimator": "simple",
    "projection": "closed-form",
    "center": False,
    "hold_out": False,
    "shrink": False,
    "repair": False,
    "repair_rule": "percentile",
    "max_repair_run": 8,
    "context": False,
    "calibration": "robust",
    "counter": False,
    "step": "rows",
}
_FLEET: dict[str, Any] = _PAPER | {
    "center": True,
    "hold_out": True,
    "rank_rule": "noise",
    "shrink": True,
    "repair": True,
    "repair_rule": "spread",
    "context": True,
    "step": "auto",
}


def todays_options(header: Header) -> Options:
    """The options that the command which wrote a state would have now: its preset has changed."""
    window = header.options.window
    then = dict(_PAPER if header.preset == "paper" else _FLEET)
    if header.preset != "paper":
        then["warmup"] = max(then["warmup"], 2 * window)
        then["max_train"] = 3 * window if then["max_train"] < 2 * window else then["max_train"]
    saved = header.options.as_dict()
    chosen = {name: saved[name] for name in then if saved[name] != then[name]}
    outputs = {name: saved[name] for name in ("threshold", "direction")}
    return Options.from_preset(header.preset, **chosen, **outputs)


def chosen_differently(names: Sequence[str], header: Header, options: Options) -> list[str]:
    """Those of some differing options that the user changed, rather than the preset since then."""
    today = todays_options(header)
    return [
        name for name in names if name in _PAPER and getattr(options, name) != getattr(today, name)
    ]


def no_held_rows(height: int) -> list[pl.Series]:
    """The columns of held rows, which were never any."""
    types = {"_held_times": pl.Int64, "_held_values": pl.Float64}
    return [
        pl.Series(name, [[]], pl.List(dtype)).new_from_index(0, height)
        for name, dtype in types.items()
    ]
