"""Print the accuracy tables. The real sets come from the folder that RPE_FAST_DATA names."""

from collections.abc import Iterable

import click
import numpy as np

from benchmarks.accuracy.detectors import DETECTORS, SLOW, THRESHOLDS
from benchmarks.accuracy.generated import QUIET, false_alarms, scenario_f1, scores_of
from benchmarks.accuracy.measures import Flags, LabelledSet
from benchmarks.accuracy.variants import ABLATIONS, chosen_without, measure, random_weights
from benchmarks.data import REAL_SETS, data_folder
from benchmarks.max_f1 import accuracy_by_series
from benchmarks.paper.markdown import mean_and_error, print_header, print_row
from benchmarks.paper.real import sample
from benchmarks.scenarios import SCENARIOS

PARTS = ("generated", "real", "planted", "ablation", "leave-one-out")
_PRESETS = ("fleet", "paper")
_MEASURES = {
    "max-F1": LabelledSet.max_f1,
    "F1, one threshold": LabelledSet.pooled_f1,
    "VUS-PR": LabelledSet.vus_pr,
}
_CANDIDATES = 60
_STRETCHES = 15


def _with_mean(figures: Iterable[float]) -> list[str]:
    listed = list(figures)
    return [f"{figure:.3f}" for figure in (*listed, np.mean(listed))]


def _generated() -> None:
    print_header("max-F1, with 50 added", *SCENARIOS, "Mean")
    for preset in _PRESETS:
        cells = [scenario_f1(name, preset=preset) for name in SCENARIOS]
        print_row(f"`{preset}`", *map(mean_and_error, cells), _with_mean(map(np.mean, cells))[-1])
    print_header("Flags in 1,000 rows", *(f"`{preset}`" for preset in _PRESETS))
    for name in QUIET:
        print_row(name, *(f"{false_alarms(name, preset=preset):.2f}" for preset in _PRESETS))


def _real(sets: list[LabelledSet], quick: bool) -> None:
    figures: dict[str, dict[str, list[float]]] = {title: {} for title in _MEASURES}
    flags: dict[tuple[str, str], Flags] = {}
    for name, detect in DETECTORS.items():
        for data in [] if quick and name in SLOW else sets:
            scores = detect(data)
            for title, measure_of in _MEASURES.items():
                figures[title].setdefault(name, []).append(measure_of(data, scores))
            if name in THRESHOLDS:
                flags[name, data.name] = data.flags(scores, THRESHOLDS[name])
    for title, table in figures.items():
        print_header(title, *REAL_SETS, "Mean")
        for name, row in table.items():
            print_row(name, *_with_mean(row))
    print_header(
        "At the usual threshold", "Set", "Precision", "Recall", "Incidents found", "Rows flagged"
    )
    for (name, set_name), (*shares, flagged) in flags.items():
        print_row(name, set_name, *(f"{share:.2f}" for share in shares), f"{flagged:.2%}")


def _planted(sets: list[LabelledSet]) -> None:
    cases = [sample(data.frame, _STRETCHES) for data in sets]
    print_header("max-F1, planted spikes", *REAL_SETS, "Mean")
    for preset in _PRESETS:
        by_set = (
            accuracy_by_series(scores_of(case.values, preset=preset), case.labels) for case in cases
        )
        print_row(f"`{preset}`", *_with_mean(f1[:, 0].mean() for f1 in by_set))


def _ablation(sets: list[LabelledSet]) -> None:
    print_header("Taken out", *REAL_SETS, "Mean", "One threshold", "Synthetic", "False alarms")
    for name, changes in ABLATIONS.items():
        by_set, pooled, synthetic, alarms = measure(sets, changes)
        print_row(
            name, *_with_mean(by_set), f"{pooled.mean():.3f}", f"{synthetic:.3f}", f"{alarms:.2f}"
        )


def _leave_one_out(sets: list[LabelledSet]) -> None:
    results = [measure(sets, weights) for weights in random_weights(_CANDIDATES)]
    chosen = [chosen_without(results, index) for index in range(len(sets))]
    print_header("Weights chosen on the other three sets", *REAL_SETS, "Mean")
    print_row("max-F1", *_with_mean(result.max_f1[i] for i, result in enumerate(chosen)))
    print_row(
        "F1, one threshold", *_with_mean(result.pooled_f1[i] for i, result in enumerate(chosen))
    )
    means = [result.max_f1.mean() for result in results]
    print(f"\nMean max-F1 of all {len(means)} candidates: {min(means):.3f} to {max(means):.3f}")


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--quick", is_flag=True, help=f"Leave out {' and '.join(SLOW)}.")
def main(parts: tuple[str, ...], quick: bool) -> None:
    wanted = set(parts or PARTS)
    if "generated" in wanted:
        _generated()
    if wanted == {"generated"}:
        return
    if absent := [name for name in REAL_SETS if not (data_folder() / f"{name}.parquet").exists()]:
        print(
            f"\nSkipped the real sets: no {', '.join(absent)} in {data_folder()} (RPE_FAST_DATA)."
        )
        return
    sets = [LabelledSet(name) for name in REAL_SETS]
    if "real" in wanted:
        _real(sets, quick)
    if "planted" in wanted:
        _planted(sets)
    if "ablation" in wanted:
        _ablation(sets)
    if "leave-one-out" in wanted:
        _leave_one_out(sets)


if __name__ == "__main__":
    main()
