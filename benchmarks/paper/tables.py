"""The paper's four synthetic tables: `python -m benchmarks.paper.tables`."""

import click

from benchmarks.max_f1 import accuracy_by_series
from benchmarks.paper import published
from benchmarks.paper.detectors import BASELINES, DETECTORS
from benchmarks.paper.markdown import mean_and_error, print_header, print_row
from benchmarks.scenarios import SCENARIOS, generate


@click.command(help=__doc__)
@click.option("--series", default=1000, type=click.IntRange(10), help="Series a cell.")
@click.option("--baseline-series", default=200, type=click.IntRange(10), help="For baselines.")
@click.option("--sign-per-point", is_flag=True, help="Draw a sign for each point of a run.")
@click.option("--only", default="", help="Run the detectors whose names start with this.")
def main(series: int, baseline_series: int, sign_per_point: bool, only: str) -> None:
    cases = [generate(name, series, sign_per_point=sign_per_point) for name in SCENARIOS]
    results = {}
    print(f"{series} series a cell; the baselines take the first {min(baseline_series, series)}.")
    print_header("max-F1 (published)", *SCENARIOS)
    for name, detect in DETECTORS.items():
        if not name.startswith(only):
            continue
        count = baseline_series if name in BASELINES else series
        results[name] = [
            accuracy_by_series(detect(values[:count]), labels[:count]) for values, labels in cases
        ]
        cells = [mean_and_error(found[:, 0]) for found in results[name]]
        for column, figure in enumerate(published.SYNTHETIC.get(published.method_of(name), ())):
            cells[column] += f" ({figure:.2f})"
        print_row(name, *cells)
    print_header("precision / recall", *SCENARIOS)
    for name, row in results.items():
        print_row(name, *("{1:.2f} / {2:.2f}".format(*found.mean(axis=0)) for found in row))


if __name__ == "__main__":
    main()
