"""Where the `paper` preset's time goes, on one thread: `python -m benchmarks.speed.stages`.

A kernel stage is the difference between running the stages up to it and up to the one before.
Run with POLARS_MAX_THREADS=1, so that reading and writing count their whole cost.
"""

import functools
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

import rpe_fast
from benchmarks.paper.markdown import print_header, print_row
from benchmarks.speed.fleets import spiked
from rpe_fast import core
from rpe_fast.columns import fresh_categorical
from rpe_fast.columns.grouping import group_rows
from rpe_fast.core.settings import settings_of
from rpe_fast.kernels.compiler.jit import kernel
from rpe_fast.kernels.compiler.lanes import LANES, Vectors, largest, splat, view
from rpe_fast.kernels.fit.subspace import top_subspace
from rpe_fast.kernels.fit.training import training_gram, trim
from rpe_fast.kernels.memory.projector import Projector
from rpe_fast.kernels.memory.settings import Settings
from rpe_fast.kernels.memory.trainer import Trainer
from rpe_fast.kernels.memory.workspace import allocate
from rpe_fast.kernels.projection.closed_form import project_plainly
from rpe_fast.kernels.projection.outliers import drop_outliers
from rpe_fast.kernels.projection.projector import prepare

SERIES, LENGTH = 1000, 5000
PAPER = rpe_fast.Options.from_preset("paper")
KERNEL_STAGES = ("trim", "Gram", "eigenvectors", "projector", "projection and selection", "solve")
# Rank 10 by the textbook. A point: two products and the solve. A fit: the Gram matrix, the
# reduction, the way back and the projector. Bisection, selection and the like count for nothing.
FLOPS = 4 * 30 * 10 + 150 + (2 * 271 * 30 + 4 * 30**3 / 3 + 2 * 30**2 * 10 + 30**2 * 10) / 100


@kernel
def run_stages(
    stages: int, settings: Settings, values: Vectors, trainer: Trainer, projector: Projector
) -> None:
    history, steps, due = settings.max_train, settings.retrain_every, splat(1.0) > 0.0
    for start in range(history, LENGTH, steps):
        past, count = view(values, start - history), 0
        sample = trim(settings, past, history, splat(history), trainer)
        if stages > 1:
            training_gram(settings, past, sample, due, trainer)
        if stages > 2:
            count = (largest(top_subspace(settings, due, trainer, None)[0]) + 1) & ~1
        if stages > 3:
            prepare(settings, trainer.vectors, count, projector)
        if stages > 4:
            windows = view(values, start - settings.window + 1)
            project_plainly(settings, windows, steps, count, projector)
        if stages > 5:
            drop_outliers(settings.span, settings.outliers, steps, projector)


def nanoseconds(
    works: dict[str, Callable[[], Any]], points: int, turns: int = 5
) -> dict[str, float]:
    """The best CPU time of each for a point. They take turns, so that drift treats them alike."""
    times = [
        [timeit.timeit(work, timer=time.process_time, number=1) for work in works.values()]
        for _ in range(turns)
    ]
    return dict(zip(works, np.min(times, axis=0) / points * 1e9, strict=True))


def kernel_costs() -> dict[str, float]:
    settings, values = settings_of(PAPER), Vectors(LENGTH + LANES)
    values.array[:LENGTH, 0] = spiked(SERIES, LENGTH)[:LANES].T
    work, points = allocate(settings)[0], LANES * (LENGTH - settings.max_train)
    runs: dict[str, Callable[[], Any]] = {
        stage: functools.partial(run_stages, count, settings, values, work.trainer, work.projector)
        for count, stage in enumerate(KERNEL_STAGES, 1)
    }
    totals = list(nanoseconds(runs, points, turns=1000).values())
    return dict(zip(KERNEL_STAGES, np.diff(totals, prepend=0), strict=True))


def main(folder: Path) -> None:
    values = spiked(SERIES, LENGTH)
    names = pl.Series("series", [f"host-{number:04}" for number in range(SERIES)])
    times, interleaved = np.arange(LENGTH).repeat(SERIES), values.T.ravel()
    frame = pl.DataFrame(
        {"series": pl.concat([names] * LENGTH), "timestamp": times, "value": interleaved}
    )
    frame.write_parquet(folder / "in")
    scan = pl.scan_parquet(folder / "in").cast({"series": fresh_categorical()})
    read = scan.collect().rechunk()
    groups, scored = group_rows(read[["series"]], len(read), times), rpe_fast.score(read)

    def advance(values: Any, order: Any, calibration: str = "robust") -> Callable[[], Any]:
        options = rpe_fast.Options.from_preset("paper", calibration=calibration)
        fleet = core.Fleet(groups.offsets, values, order=order)
        return lambda: core.advance(options, fleet, threads=1)

    runs: dict[str, Callable[[], Any]] = {
        "read": scan.collect,
        "group": lambda: group_rows(read[["series"]], len(read), times),
        "grouped": advance(values.ravel(), None),
        "interleaved": advance(interleaved, groups.order),
        "evt": advance(values.ravel(), None, "evt"),
        "write": lambda: scored.write_parquet(folder / "out", compression="snappy"),
    }
    kernels, best = kernel_costs(), nanoseconds(runs, values.size)
    whole = best["grouped"]
    costs = {
        "read": best["read"],
        "group": best["group"],
        **kernels,
        "scale, verdicts and copying": whole - sum(kernels.values()),
        "gather and scatter": best["interleaved"] - whole,
        "write": best["write"],
    }
    costs["all"] = sum(costs.values())
    costs['calibration="evt" adds'] = best["evt"] - whole
    print_header("stage", "ns a point")
    for stage, cost in costs.items():
        print_row(stage, f"{cost:.1f}")
    square = np.ones((2, 1500, 1500))
    dgemm = 1 / nanoseconds({"product": lambda: square[0] @ square[1]}, 2 * 1500**3)["product"]
    rate = FLOPS / whole
    print(f"\n{FLOPS:,.0f} flops a point at {rate:.1f} GFLOP/s: {rate / dgemm:.0%} of DGEMM's rate")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        main(Path(scratch))
