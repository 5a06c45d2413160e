"""Peak memory and speed under a limit, in three row orders, beside a run that has memory to spare.

    python -m benchmarks.etl.bounded_memory

At the default size it needs about 17 GB of disk.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.etl.processes import Measured, python, score, write_fleet

# "In memory" is the faster of this and the command with no limit. All the rows at once would take
# some 20 GB, so both take a tenth of the series, at their full length.
IN_MEMORY = """
import sys, polars, rpe_fast
rpe_fast.score(polars.read_parquet(sys.argv[1])).write_parquet(sys.argv[2], compression="snappy")
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=20_000)
    parser.add_argument("--length", type=int, default=10_000)
    parser.add_argument("--memory", default="2GB")
    parser.add_argument("--orders", nargs="+", default=["series", "time", "shuffled"])
    parser.add_argument("--folder", help="for the files, which are removed afterwards")
    given = parser.parse_args()
    rows, few = given.series * given.length, max(given.series // 10, 1)

    print(f"{rows:,} rows in {given.series:,} series, with --memory {given.memory}\n")
    print("| Order | Peak GiB | Seconds | CPU seconds | Rows a second | In memory | Ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for order in given.orders:
        with tempfile.TemporaryDirectory(dir=given.folder) as name:
            source, output = Path(name, "in.parquet"), Path(name, "out.parquet")
            write_fleet(source, 10, 300, order)
            start_up = min(score(source, "-o", output).seconds for _ in range(3))
            write_fleet(source, few, given.length, order)
            free = min(python("-c", IN_MEMORY, source, output), score(source, "-o", output))
            write_fleet(source, given.series, given.length, order)
            limited = score(source, "-o", output, "--memory", given.memory)
        assert (limited.summary["rows"], limited.summary["series"]) == (rows, given.series)
        # Without start-up, which would weigh ten times as much on the smaller run.
        rate = rows / (limited.seconds - start_up)
        print(_line(order, limited, rate, few * given.length / (free.seconds - start_up)))


def _line(order: str, run: Measured, rate: float, free_rate: float) -> str:
    return (
        f"| {order} | {run.peak_bytes / 2**30:.2f} | {run.seconds:.1f} | {run.cpu_seconds:.1f} "
        f"| {rate:,.0f} | {free_rate:,.0f} | {rate / free_rate:.2f} |"
    )


if __name__ == "__main__":
    main()
