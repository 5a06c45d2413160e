"""Kill a run at random moments, and check its output and state then and after a second run.

python -m benchmarks.etl.kills
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.etl.processes import score, write_fleet


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        found = _try_kills(Path(name), given.kills, random.Random(given.seed))
    for (output, state), count in found.most_common():
        print(f"{count} kills left the {output} output and the {state} state")
    print("After each, the same command gave the files of a single run, byte for byte.")


def _try_kills(folder: Path, kills: int, rng: random.Random) -> Counter[tuple[str, str]]:
    source, output, state = files = [folder / name for name in ("in", "out", "state")]
    arguments = (str(source), "-o", str(output), "--state", str(state))

    def run(start: int) -> tuple[float, list[bytes]]:
        write_fleet(source, 1000, 200, "shuffled", start)
        return score(*arguments).summary["seconds"], [output.read_bytes(), state.read_bytes()]

    (_, old), (working, new) = run(0), run(200)
    found: Counter[tuple[str, str]] = Counter()
    while found.total() < kills:
        for file, content in zip((output, state), old, strict=True):
            file.write_bytes(content)
        command = [sys.executable, "-m", "rpe_fast", "score", *arguments]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            # No kill is wasted on the imports: the clock starts with the first temporary file.
            while process.poll() is None and len(list(folder.iterdir())) == len(files):
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 1.2 * working))
            process.kill()
        if process.returncode == 0:
            continue
        left = [
            {before: "old", after: "new"}.get(file.read_bytes(), "damaged")
            for file, before, after in zip((output, state), old, new, strict=True)
        ]
        assert "damaged" not in left and left != ["old", "new"], left
        score(*arguments)
        assert [output.read_bytes(), state.read_bytes()] == new
        assert sorted(folder.iterdir()) == files, sorted(folder.iterdir())
        found[left[0], left[1]] += 1
    return found


if __name__ == "__main__":
    main()
