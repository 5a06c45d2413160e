"""Small runs that between them call every kernel, so that no list of kernels is kept by hand.

`compile` runs this module with the levels of x86-64 to compile for, or with none for this machine.
"""

import contextlib
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

import numpy as np
import polars as pl

from rpe_fast.analysis.inspection.table import inspect
from rpe_fast.api.arrays import residuals
from rpe_fast.api.detector import Detector
from rpe_fast.api.frames import score
from rpe_fast.api.job import score_file
from rpe_fast.errors import InputError
from rpe_fast.kernels.compiler import targets
from rpe_fast.kernels.compiler.jit import keep_kernels_in_use
from rpe_fast.options import PRESETS, Options

_SERIES = 3
_HOURS = 5 * 7 * 24


def _fleet() -> pl.DataFrame:
    """Interleaved hourly series with a daily season."""
    hours = np.arange(_HOURS).repeat(_SERIES)
    noise = np.random.default_rng(0).normal(0, 0.1, len(hours))
    return pl.DataFrame(
        {
            "series": [f"host-{number}" for number in range(_SERIES)] * _HOURS,
            "timestamp": np.datetime64("2024-01-01", "ms") + hours * np.timedelta64(1, "h"),
            "value": 10 + np.sin(hours * np.pi / 12) + noise,
        }
    )


def _variants() -> Iterator[Options]:
    """Each preset with each value of each switch or choice, one at a time."""
    for preset in PRESETS:
        for option in fields(Options):
            switch = (False, True) if option.metadata["kind"] is bool else ()
            for value in option.metadata["choices"] or switch:
                with contextlib.suppress(InputError):
                    yield Options.from_preset(preset, **{option.name: value})


def run_trials() -> None:
    """Score a small fleet through each entry point, and with each kind of option."""
    fleet = _fleet()
    values = fleet["value"].to_numpy()[::_SERIES]
    for options in dict.fromkeys(_variants()):
        score(fleet, options=options)
        inspect(fleet, options=options)
        residuals(values, options=options)
    with tempfile.TemporaryDirectory() as name:
        source, output, state = (Path(name, f"{part}.parquet") for part in ("in", "out", "state"))
        for preset in PRESETS:
            Detector(preset).update(1.0)
            for rows in (fleet.reverse(), fleet.sort("series"), fleet.drop("timestamp")):
                score(rows, preset=preset)
            state.unlink(missing_ok=True)
            for increment in fleet.iter_slices(len(fleet) // 2):
                increment.write_parquet(source)
                score_file(source, output, state=state, preset=preset)


def _main(levels: list[str]) -> None:
    logging.disable()
    run_trials()
    chosen = [targets.Target(level) for level in levels] or [targets.native()]
    try:
        files = [file for target in chosen for file in keep_kernels_in_use(target)]
    except OSError as error:
        sys.exit(str(error))
    sys.stdout.buffer.write(b"\0".join(map(os.fsencode, files)))


if __name__ == "__main__":
    _main(sys.argv[1:])
