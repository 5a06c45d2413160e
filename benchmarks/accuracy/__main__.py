"""Print the accuracy tables. The real sets come from the folder that RPE_FAST_DATA names."""

from collections.abc import Iterable
from typing import Any

import click
import numpy as np

import rpe_fast
from benchmarks.accuracy import cases, events
from benchmarks.accuracy.detectors import DETECTORS, SLOW, THRESHOLDS
from benchmarks.accuracy.generated import QUIET, false_alarms, scenario_f1, scores_of
from benchmarks.accuracy.measures import LabelledSet
from benchmarks.accuracy.traffic import STEPS
from benchmarks.accuracy.variants import ABLATIONS, changed, chosen_without, measure, random_tunings
from benchmarks.baselines.seasonal import mstl, seasonal_median
from benchmarks.data import REAL_SETS, data_folder
from benchmarks.max_f1 import accuracy_by_series
from benchmarks.paper.markdown import mean_and_error, print_header, print_row
from benchmarks.paper.real import sample
from benchmarks.scenarios import SCENARIOS
from rpe_fast.analysis.measures import Measures

PARTS = ("traffic", "cases", "generated", "events", "real", "planted", "ablation", "leave-one-out")
_PRESETS = ("fleet", "paper")
_MEASURES = {
    "max-F1": LabelledSet.max_f1,
    "F1, one threshold": LabelledSet.pooled_f1,
    "VUS-PR": LabelledSet.vus_pr,
}
_CANDIDATES = 30
_STRETCHES = 15


def _with_mean(figures: Iterable[float]) -> list[str]:
    listed = list(figures)
    return [f"{figure:.3f}" for figure in (*listed, np.mean(listed))]


def _fleet(**options: Any) -> events.Flagger:
    return lambda frame: rpe_fast.score(frame, **options)["is_anomaly"].to_numpy()


def _flaggers(relative: bool, bar: float) -> dict[str, events.Flagger]:
    return {
        "`fleet`": _fleet(),
        "Seasonal median": lambda frame: seasonal_median(frame, relative) > bar,
        "`augurs` MSTL": lambda frame: mstl(frame, relative) > bar,
    }


def _traffic(quick: bool) -> None:
    print_header("Generated metrics", "Step", "Found", "Worst kind", "Covered", "False events")
    for name, flag in _flaggers(relative=True, bar=5).items():
        for step in [] if quick and "MSTL" in name else STEPS:
            own = events.on_traffic(flag, step)
            figures = own.found, min(own.found_by_kind.values()), own.covered, own.false_events
            print_row(name, step, *(f"{figure:.2f}" for figure in figures))


def _cases() -> None:
    print_header("Case", "Found, of 100", "False flags a week")
    for name in cases.CASES:
        made = cases.draws(name, 100, seed=1)
        found, false_flags = cases.tally(made)
        is_quiet = made[0].incident == slice(0, 0)
        print_row(name, "" if is_quiet else f"{100 * found:.0f}", f"{false_flags:.2f}")


def _events(quick: bool) -> None:
    print_header("Pedestrians", "Outages found", "Halvings found", "Other events")
    for name, flag in _flaggers(relative=False, bar=8).items():
        if not (quick and "MSTL" in name):
            outages, halvings = (events.on_pedestrians(flag, factor) for factor in (0, 0.5))
            others = max(outages.other_events, halvings.other_events)
            print_row(name, f"{outages.share:.2f}", f"{halvings.share:.2f}", f"{others:.2f}")
    print_header("NAB", "Score", "Windows found, of 116", "False alarms")
    for preset in _PRESETS:
        score, found, false_alarms = events.on_nab(_fleet(preset=preset))
        print_row(f"`{preset}`", f"{score:.1f}", str(found), str(false_alarms))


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
    found: dict[str, list[Measures]] = {}
    for name, detect in DETECTORS.items():
        for data in [] if quick and name in SLOW else sets:
            scores = detect(data)
            for title, measure_of in _MEASURES.items():
                figures[title].setdefault(name, []).append(measure_of(data, scores))
            if name in THRESHOLDS:
                found.setdefault(name, []).append(data.events(scores, THRESHOLDS[name]))
    for title, table in figures.items():
        print_header(title, *REAL_SETS, "Mean")
        for name, row in table.items():
            print_row(name, *_with_mean(row))
    print_header("Event F1 (precision, recall)", *REAL_SETS, "Mean")
    for name, by_set in found.items():
        cells = (f"{own.f1:.2f} ({own.precision:.2f}, {own.recall:.2f})" for own in by_set)
        print_row(name, *cells, f"{np.mean([own.f1 for own in by_set]):.3f}")


def _planted(sets: list[LabelledSet]) -> None:
    cases = [sample(data.frame, _STRETCHES) for data in sets]
    print_header("max-F1, planted spikes", *REAL_SETS, "Mean")
    for preset in _PRESETS:
        by_set = (
            accuracy_by_series(scores_of(case.values, preset=preset), case.labels) for case in cases
        )
        print_row(f"`{preset}`", *_with_mean(f1[:, 0].mean() for f1 in by_set))


def _ablation(sets: list[LabelledSet]) -> None:
    real = "Event F1", "Max-F1", "One threshold", "NAB", "Outages"
    generated = "Found", "False events", "Cases", "Scenarios", "Quiet"
    print_header("Taken out", *real, *generated)
    for name, changes in ABLATIONS.items():
        *by_set, synthetic, alarms = measure(sets, changes)
        with changed(changes) as options:
            flag = _fleet(**options)
            traffic = events.on_traffic(flag, "5 min")
            found = [cases.tally(cases.draws(case), **options).found for case in cases.CASES]
            figures = [events.on_pedestrians(flag, 0).share, traffic.found, traffic.false_events]
            figures += [np.mean(found), synthetic, alarms]
            nab = f"{events.on_nab(flag).score:.0f}"
        means = (f"{own.mean():.3f}" for own in by_set)
        print_row(name, *means, nab, *(f"{figure:.2f}" for figure in figures))


def _leave_one_out(sets: list[LabelledSet]) -> None:
    results = [measure(sets, constants) for constants in random_tunings(_CANDIDATES)]
    chosen = [chosen_without(results, index) for index in range(len(sets))]
    print_header("Constants chosen on the other three sets", *REAL_SETS, "Mean")
    for place, title in enumerate(("Event F1", "Max-F1", "F1, one threshold")):
        print_row(title, *_with_mean(result[place][i] for i, result in enumerate(chosen)))
    means = [result.event_f1.mean() for result in results]
    print(f"\nMean event F1 of all {len(means)} candidates: {min(means):.3f} to {max(means):.3f}")


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--quick", is_flag=True, help=f"Leave out MSTL, {' and '.join(SLOW)}.")
def main(parts: tuple[str, ...], quick: bool) -> None:
    wanted = set(parts or PARTS)
    if "traffic" in wanted:
        _traffic(quick)
    if "cases" in wanted:
        _cases()
    if "generated" in wanted:
        _generated()
    if wanted <= {"traffic", "cases", "generated"}:
        return
    if absent := [name for name in REAL_SETS if not (data_folder() / f"{name}.parquet").exists()]:
        print(
            f"\nSkipped the real sets: no {', '.join(absent)} in {data_folder()} (RPE_FAST_DATA)."
        )
        return
    sets = [LabelledSet(name) for name in REAL_SETS]
    if "events" in wanted:
        _events(quick)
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
