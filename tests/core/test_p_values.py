"""The `p_value` column, through the public API."""

import numpy as np
import polars as pl
import pytest

import rpe_fast
from rpe_fast.cli import run
from rpe_fast.demo.synthetic import paper_signal

pytestmark = [
    pytest.mark.parametrize("calibration", ["evt", "lssm"]),
    pytest.mark.parametrize("preset", ["paper", "fleet"]),
]

# Each has Gaussian noise.
SIGNALS = {
    "noise": lambda rng, *shape: rng.normal(size=shape),
    "sine": lambda rng, *shape: np.sin(np.arange(shape[1]) / 4) + rng.normal(0, 0.1, shape),
    "paper": paper_signal,
}


def as_frame(rows):
    series = np.repeat(np.arange(len(rows)), rows.shape[1])
    return pl.DataFrame({"series": series, "value": rows.ravel()})


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("shape", [(500, 400), (40, 5000)], ids=str)
def test_small_p_values_come_at_their_own_rate(preset, calibration, signal, shape):
    frame = as_frame(SIGNALS[signal](np.random.default_rng(0), *shape))
    p_value = rpe_fast.score(frame, preset=preset, calibration=calibration)["p_value"]
    for rate in (0.01, 0.001):
        assert rate / 2 < (p_value < rate).mean() < rate * 2


def test_the_column_is_null_just_where_a_row_is_unscored(preset, calibration, tmp_path):
    values = SIGNALS["sine"](np.random.default_rng(0), 1, 600)
    values[0, [250, 450]] = np.nan, 9
    source, output = str(tmp_path / "in.parquet"), str(tmp_path / "out.parquet")
    as_frame(values).write_parquet(source)
    flags = ["--preset", preset, "--calibration", calibration]
    assert run(["score", source, "-o", output, *flags]) == 0
    scored, plain = pl.read_parquet(output), rpe_fast.score(as_frame(values), preset=preset)

    assert scored.columns == [*plain.columns, "p_value"]
    assert scored["residual"].equals(plain["residual"])
    p_value = scored["p_value"]
    assert (p_value.is_null() == (scored["status"] != "ok")).all()
    assert p_value.is_between(0, 1, "right").all()
    assert p_value.arg_min() == 450 and p_value[450] < 1e-6 and scored["is_anomaly"][450]
