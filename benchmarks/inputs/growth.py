"""Time and memory of the command at ten times the input: `python -m benchmarks.inputs.growth`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

# Series, rows of each, steps in the gap that follows every 1,000th row, and the file's suffix.
CASES = {
    "100,000 to 1,000,000 series of 10 rows": [(n, 10, 0, "parquet") for n in (10**5, 10**6)],
    "One series of 1 to 10 million rows": [(1, n, 0, "parquet") for n in (10**6, 10**7)],
    "Gaps of 100 to 1,000,000 steps": [(100, 10**4, gap, "parquet") for gap in (100, 10**6)],
    "CSV of 1 to 10 million rows": [(1000, n, 0, "csv") for n in (10**3, 10**4)],
}


def write(path: str, series: int, length: int, gap: int) -> None:
    """Interleaved rows of noise, a minute apart."""
    import numpy as np
    import polars as pl

    step = pl.row_index().cast(pl.Int64) // series
    frame = pl.DataFrame({"value": np.random.default_rng(0).normal(size=series * length)})
    frame = frame.with_columns(
        series=pl.format("host-{}", pl.row_index() % series),
        timestamp=pl.from_epoch(1_700_000_000 + 60 * (step + gap * (step // 1000))),
    )
    (frame.write_csv if path.endswith("csv") else frame.write_parquet)(path)


def measure(folder: Path, series: int, length: int, gap: int, suffix: str) -> tuple[float, float]:
    """Processor seconds and peak megabytes. A child inherits our peak, so we hold no data."""
    source = str(folder / f"metrics.{suffix}")
    making = f"from benchmarks.inputs.growth import write; write{source, series, length, gap}"
    subprocess.run([sys.executable, "-c", making], check=True)
    command = [sys.executable, "-m", "rpe_fast", "score", source, "-o", folder / "scored.parquet"]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"scoring {series:,} series of {length:,} rows failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def main() -> None:
    print("| Input | Processor seconds | Peak MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), 20, 2000, 100, "parquet")  # Any compiling happens here.
        for name, shapes in CASES.items():
            small, large = (measure(Path(folder), *shape) for shape in shapes)
            seconds = f"{small[0]:.1f} to {large[0]:.1f}"
            print(f"| {name} | {seconds} | {small[1]:,.0f} to {large[1]:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
