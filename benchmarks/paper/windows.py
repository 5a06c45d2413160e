"""The paper's sweep of the window size, on runs of 2: `python -m benchmarks.paper.windows`."""

import click

from benchmarks.max_f1 import accuracy_by_series
from benchmarks.paper import published
from benchmarks.paper.detectors import residual
from benchmarks.paper.markdown import mean_and_error, print_header, print_row
from benchmarks.scenarios import generate


@click.command(help=__doc__)
@click.option("--series", default=1000, type=click.IntRange(10), help="Series a cell.")
def main(series: int) -> None:
    values, labels = generate("runs of 2", series)
    print_header("Window", "Published", "As printed", "Repair")
    for window, figure in published.WINDOWS.items():
        scores = [residual(window=window, repair=repair)(values) for repair in (False, True)]
        cells = [mean_and_error(accuracy_by_series(found, labels)[:, 0]) for found in scores]
        print_row(window, f"{figure:.2f}", *cells)


if __name__ == "__main__":
    main()
