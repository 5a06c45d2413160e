"""Whole commands beside a yardstick, as ratios of median wall times. Runs take turns.

    python -m benchmarks.etl.ratios [files] [increment]

`files` scores 20 million rows from file to file, beside a Polars copy of the result. `increment`
scores an hour of minute rows for 50,000 series with a state, beside as many rows in long series
without one.
"""

import argparse
import shutil
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.etl.processes import Measured, python, score, write_fleet
from rpe_fast import Options

COPY = "import sys, polars; polars.read_parquet(sys.argv[1]).write_parquet(sys.argv[2])"
Runs = dict[str, Callable[[], Measured]]


def files(folder: Path, share: float) -> Runs:
    write_fleet(folder / "in", int(2000 * share), 10_000, "time")
    score(folder / "in", "-o", folder / "scored")
    return {
        "A Polars copy of the result": lambda: python(
            "-c", COPY, folder / "scored", folder / "out"
        ),
        "File to file": lambda: score(folder / "in", "-o", folder / "out"),
    }


def increment(folder: Path, share: float) -> Runs:
    series = int(50_000 * share)
    history = Options.from_preset().max_train  # The model's record grows no further after this.
    for start, length in ((0, history), (history, 60)):
        write_fleet(folder / "in", series, length, "time", start)
        score(folder / "in", "-o", folder / "out", "--state", folder / "saved")
    write_fleet(folder / "in", series, 60, "time", history + 60)
    write_fleet(folder / "long", series // 100, 6000, "time")
    print(f"The state has {(folder / 'saved').stat().st_size // series:,} bytes a series.")

    def hour() -> Measured:
        (folder / "state").unlink(missing_ok=True)
        (folder / "state").hardlink_to(folder / "saved")
        run = score(folder / "in", "-o", folder / "out", "--state", folder / "state")
        assert run.summary["scored"] == 60 * series and run.summary["state"]["saved"]
        return run

    return {
        "Long series, no state": lambda: score(folder / "long", "-o", folder / "out"),
        "An hour, with a state": hour,
    }


def main() -> None:
    cases = {"files": files, "increment": increment}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"{' or '.join(cases)}; by default both")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--share", type=float, default=1.0, help="of the full number of series")
    given = parser.parse_args()
    for case in given.cases or cases:
        folder = Path(tempfile.mkdtemp())
        try:
            report(cases[case](folder, given.share), folder / "out", given.rounds)
        finally:
            shutil.rmtree(folder)


def report(runs: Runs, output: Path, rounds: int) -> None:
    """Time each run, and print its ratio to the first."""
    measured: dict[str, list[Measured]] = {label: [] for label in runs}
    for _ in range(rounds):
        for label, run in runs.items():
            output.unlink(missing_ok=True)  # Freeing its disk is no part of the work.
            measured[label].append(run())
    print("| Run | Seconds | Ratio | CPU seconds | CPU ratio | Peak GiB |")
    print("|---|--:|--:|--:|--:|--:|")
    medians = {
        label: [statistics.median(run[at] for run in own) for at in range(3)]
        for label, own in measured.items()
    }
    first = next(iter(medians.values()))
    for label, (wall, cpu, peak) in medians.items():
        print(
            f"| {label} | {wall:.2f} | {wall / first[0]:.2f} | {cpu:.2f} | {cpu / first[1]:.2f} "
            f"| {peak / 2**30:.2f} |"
        )
    print()


if __name__ == "__main__":
    main()
