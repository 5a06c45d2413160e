"""One more hour of minute rows for a large fleet, from its saved state.

python -m benchmarks.etl.increment
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.etl.processes import score, write_fleet
from rpe_fast import Options


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=100_000)
    parser.add_argument("--memory", help="a limit for every run")
    parser.add_argument("--folder", help="for the files, which are removed afterwards")
    given = parser.parse_args()
    history = Options.from_preset().max_train  # The state grows no further after this.
    limit = ["--memory", given.memory] if given.memory else []

    print(f"{given.series:,} series\n")
    print("| Run | Rows | Seconds | CPU seconds | Peak GiB | State, bytes a series |")
    print("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory(dir=given.folder) as name:
        source, output, state = (Path(name, file) for file in ("in", "out", "state"))
        for label, start, length in (
            ("History", 0, history),
            ("An hour", history, 60),
            ("One more hour", history + 60, 60),
            ("Its retry", history + 60, 60),
        ):
            write_fleet(source, given.series, length, "time", start)
            run = score(source, "-o", output, "--state", state, *limit)
            assert start == 0 or run.summary["scored"] == given.series * length
            print(
                f"| {label} | {run.summary['rows']:,} | {run.seconds:.1f} | {run.cpu_seconds:.1f} "
                f"| {run.peak_bytes / 2**30:.2f} | {state.stat().st_size // given.series:,} |"
            )


if __name__ == "__main__":
    main()
