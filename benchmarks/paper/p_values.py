"""How often small p-values occur where nothing is wrong: `python -m benchmarks.paper.p_values`."""

import itertools

import numpy as np
import polars as pl

import rpe_fast
from benchmarks.paper.markdown import print_header, print_row
from rpe_fast.demo.synthetic import paper_signal

SERIES, LENGTH = 1000, 1000
RATES = (0.01, 0.001)


def main() -> None:
    rng = np.random.default_rng(0)
    signals = {
        "Gaussian noise": rng.normal(size=(SERIES, LENGTH)),
        "The paper's signal": paper_signal(rng, SERIES, LENGTH),
        "Laplace noise": rng.laplace(size=(SERIES, LENGTH)),
    }
    series = np.repeat(np.arange(SERIES), LENGTH)
    print_header("Share under " + " / ".join(map(str, RATES)), *signals)
    for preset, calibration in itertools.product(("paper", "fleet"), ("evt", "lssm")):
        cells = []
        for values in signals.values():
            frame = pl.DataFrame({"series": series, "value": values.ravel()})
            scored = rpe_fast.score(frame, preset=preset, calibration=calibration)
            p_value = scored["p_value"].drop_nulls().to_numpy()
            cells.append(" / ".join(f"{(p_value < rate).mean():.4f}" for rate in RATES))
        print_row(f"`{preset}`, `{calibration}`", *cells)


if __name__ == "__main__":
    main()
