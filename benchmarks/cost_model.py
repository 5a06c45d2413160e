"""The cost of a timestamp over window and rank: `python -m benchmarks.cost_model [FOLDER]`.

Writes `cost-model.csv` and `cost-model.png`, and prints the fitted models. Everything goes through
`residuals` on one thread, with a fixed rank, five outliers and a history of ten windows. Each cost
is a difference between two runs, so that set-up and warm-up cancel. The signal has rank 8, so a
higher rank asks for directions of noise, which the partial solver for large windows finds slowly.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from numpy.typing import NDArray

import rpe_fast
from benchmarks.paper.markdown import print_header, print_row
from rpe_fast.core.settings import settings_of
from rpe_fast.demo.synthetic import paper_signal
from rpe_fast.kernels.compiler.lanes import LANES
from rpe_fast.kernels.memory.partial import allocate_partial

WINDOWS = (10, 16, 30, 64, 128, 256, 512)
RANKS = (1, 2, 4, 8, 10, 16, 32)
OUTLIERS = 5
SIGNAL_RANK = 8
SECONDS = 0.02  # that the work being measured should take
ROUNDS = 3


def seconds(values: NDArray[np.float64], options: dict[str, Any]) -> float:
    def once() -> float:
        start = time.thread_time()
        rpe_fast.residuals(values, "paper", 1, **options)
        return time.thread_time() - start

    return min(once() for _ in range(ROUNDS))


def cost_of_a_step(window: int, rank: int, **changes: Any) -> float:
    """Nanoseconds for each point after the first fit, on enough points to dwarf that fit."""
    history = 10 * window
    options = {"window": window, "rank": rank, "max_outliers": OUTLIERS, **changes}
    options |= {"warmup": history, "max_train": history}

    def run(steps: int) -> float:
        return seconds(paper_signal(np.random.default_rng(0), LANES, history + 1 + steps), options)

    set_up, steps = run(0), 2
    while (extra := run(steps) - set_up) < max(SECONDS, set_up):
        steps *= 8 if extra < SECONDS / 8 and steps < 1000 else 2
    return extra / (steps * LANES) * 1e9


def measure(window: int, rank: int) -> dict[str, float]:
    scoring = cost_of_a_step(window, rank, freeze_after=0)
    return {
        "window": window,
        "rank": rank,
        "scoring_ns": scoring,
        "fit_ns": cost_of_a_step(window, rank, retrain_every=1) - scoring,
        "l1_scoring_ns": cost_of_a_step(window, rank, freeze_after=0, projection="l1"),
    }


def fits_partly(window: int, rank: int) -> bool:
    options = rpe_fast.Options.from_preset("paper", window=window, rank=rank)
    return allocate_partial(settings_of(options)).most_rows > 0


def fit_model(table: pl.DataFrame, column: str, terms: list[str]) -> NDArray[np.float64]:
    """Print the model of least relative error, and return its costs."""
    window, rank, cost = (table[name].to_numpy() for name in ("window", "rank", column))
    known = {"": window**0, "·M1·r": window * rank, "·M1": window}
    known |= {"·M1³": window**3, "·M1²·r": window**2 * rank, "·M1²": window**2}
    design = np.column_stack([known[term] for term in terms])
    weights = np.linalg.lstsq(design / cost[:, None], np.ones(len(cost)))[0]
    modelled: NDArray[np.float64] = design @ weights
    errors = abs(modelled / cost - 1)
    formula = " + ".join(f"{weight:.3g}{term}" for weight, term in zip(weights, terms, strict=True))
    worst = f"{errors.max():.0%} at M1 {window[errors.argmax()]}, r {rank[errors.argmax()]}"
    print_row(column, formula.replace("+ -", "- "), f"{np.median(errors):.0%}", worst)
    return modelled


def plot(table: pl.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    titles = {
        "scoring_ns": "Scoring a point (lines: a + b·M1·r + c·M1)",
        "l1_scoring_ns": "Scoring a point by ℓ1",
        "fit_ns": "One fit (lines: the full and the partial solver)",
    }
    for axes, (column, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        for (rank,), rows in table.group_by("rank", maintain_order=True):
            (dots,) = axes.loglog(rows["window"], rows[column], "o", ms=4, label=f"r = {rank}")
            line = rows.get_column(f"{column}_model", default=rows[column])
            axes.loglog(rows["window"], line, color=dots.get_color(), lw=1)
        axes.set_title(title, size=10)
        axes.set(xlabel="window M1", ylabel="ns")
        axes.set_xticks(WINDOWS, map(str, WINDOWS))
        axes.set_xticks([], minor=True)
    figure.axes[0].legend(fontsize=8)
    figure.savefig(path, dpi=90)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    print_header("M1", "r", "scoring, ns", "a fit, ns", "ℓ1 scoring, ns")
    rows = []
    for rank in RANKS:
        for window in (window for window in WINDOWS if window - OUTLIERS >= 2 * rank):
            rows.append(measure(window, rank))
            print_row(*(f"{number:,.0f}" for number in rows[-1].values()))
    table = pl.DataFrame(rows)
    print_header("cost", "model", "median error", "worst error")
    scoring = fit_model(table, "scoring_ns", ["", "·M1·r", "·M1"])
    partial = pl.Series([fits_partly(*case) for case in table["window", "rank"].iter_rows()])
    fitting = np.full(len(table), np.nan)
    for chosen, name, terms in (
        (~partial, "full", ["", "·M1·r", "·M1²", "·M1²·r", "·M1³"]),
        (partial & (table["rank"] <= SIGNAL_RANK), "partial", ["·M1²"]),
    ):
        costs = table.filter(chosen).rename({"fit_ns": f"{name} fit_ns"})
        fitting[chosen.to_numpy()] = fit_model(costs, f"{name} fit_ns", terms)
    table = table.with_columns(scoring_ns_model=scoring, fit_ns_model=fitting)
    table.write_csv(folder / "cost-model.csv", float_precision=1)
    plot(table, folder / "cost-model.png")
    print(f"\nWrote cost-model.csv and cost-model.png in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build"))
