"""The protocol of the paper's Yahoo experiment, on public data: `python -m benchmarks.paper.real`.

Reads nab.parquet and ms_cloud.parquet from the folder that RPE_FAST_DATA names.
"""

from typing import NamedTuple

import click
import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.data import data_folder
from benchmarks.max_f1 import accuracy_by_series
from benchmarks.paper import published
from benchmarks.paper.detectors import DETECTORS
from benchmarks.paper.markdown import mean_and_error, print_header, print_row
from benchmarks.scenarios import ANOMALOUS, LENGTH, TRAINING, spread

SETS = ("nab", "ms_cloud")


class Stretches(NamedTuple):
    values: NDArray[np.float64]
    labels: NDArray[np.bool_]
    sources: NDArray[np.int64]  # the series that each was cut from


def plant(rng: np.random.Generator, values: NDArray[np.float64], labels: NDArray[np.bool_]) -> None:
    """Add point anomalies until 4% of a stretch is labelled.

    Half are contextual: f/2 towards the median. The others are f away from it.
    """
    size, median = spread(values), np.median(values)
    count = max(ANOMALOUS - labels.sum(), 0)
    points = rng.choice(np.flatnonzero(~labels), count, replace=False)
    outwards = np.where(values[points] < median, -1, 1)
    values[points] += outwards * size * np.resize([-0.5, 1], count)
    labels[points] = True


def sample(frame: pl.DataFrame, per_series: int) -> Stretches:
    """Random stretches of each series. One whose f is 0 can take no anomaly, and is left out."""
    kept = []
    for source, series in enumerate(frame.drop_nulls("value").partition_by("series")):
        if series.height < LENGTH:
            continue
        rng = np.random.default_rng(source)
        for start in rng.integers(0, series.height - LENGTH + 1, per_series):
            values = series["value"][start : start + LENGTH].to_numpy().astype(float)
            labels = series["label"][start : start + LENGTH].to_numpy() > 0
            if spread(values) > 0:
                plant(rng, values, labels)
                if labels[TRAINING:].any():
                    kept.append((values, labels, source))
    return Stretches(*map(np.array, zip(*kept, strict=True)))


@click.command(help=__doc__)
@click.option("--stretches", default=15, type=click.IntRange(1), help="Stretches a series.")
@click.option("--only", default="", help="Run the detectors whose names start with this.")
def main(stretches: int, only: str) -> None:
    paths = [data_folder() / f"{name}.parquet" for name in SETS]
    if absent := [str(path) for path in paths if not path.exists()]:
        print(f"Skipped: no {' or '.join(absent)}. Set RPE_FAST_DATA to the data's folder.")
        return
    cases = [sample(pl.read_parquet(path), stretches) for path in paths]
    for name, case in zip(SETS, cases, strict=True):
        print(f"{name}: {len(case.values)} stretches of {len(set(case.sources))} series")
    print_header("max-F1", *SETS, "Published, on Yahoo")
    for name, detect in DETECTORS.items():
        if not name.startswith(only):
            continue
        cells = []
        for values, labels, sources in cases:
            f1 = accuracy_by_series(detect(values), labels)[:, 0]
            # Stretches of one series overlap, so the independent unit is the series.
            means = [f1[sources == source].mean() for source in np.unique(sources)]
            cells.append(mean_and_error(np.array(means)))
        figure = published.YAHOO.get(published.method_of(name))
        print_row(name, *cells, f"{figure:.2f}" if figure else "")


if __name__ == "__main__":
    main()
