"""Every state format that was ever released still opens, and carries on to the right results.

`python -m tests.state.test_released_states` writes the file of the current format. A released
format's file must never be written again: raise `FORMAT`, and teach `read_state` the old one.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast.state.file import FORMAT, read_state
from tests.pipeline.fleets import between, hour, scored

FOLDER = Path(__file__).parent / "states"
SAVED = ((0, 350), (350, 420))


def rows():
    """Two series with gaps and missing values, and one in its warm-up. Nothing here is random."""
    number, step = np.divmod(np.arange(3 * 600), 600)
    noise = (step * step * 7919 + number * 104729) % 1009 / 5000
    values = 20 * number + np.sin(step * np.pi / 12) + noise + 6 * np.isin(step, (390, 520))
    frame = pl.DataFrame({"series": number, "timestamp": step, "value": values})
    return frame.filter((step % 53 != 9) & ((number < 2) | (step >= 380))).with_columns(
        series=pl.format("host-{}", "series"),
        timestamp=hour(pl.col("timestamp")),
        value=pl.when(pl.col("timestamp") % 41 != 5).then("value"),
    )


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_it_retries_and_carries_on(tmp_path, number):
    state = Path(shutil.copy(FOLDER / f"format-{number}.parquet", tmp_path))
    options = read_state(state).header.options.as_dict()
    whole = rpe_fast.score(rows(), **options)
    for span in (SAVED[-1], (SAVED[-1][1], 600)):
        output, _ = scored(between(rows(), *span), tmp_path, state=state, **options)
        assert output["is_anomaly"].any()
        if number == FORMAT:
            assert_frame_equal(output, between(whole, *span), rel_tol=1e-6, abs_tol=1e-8)
            continue
        # The seasons and what is routine are learned from here on, but nothing warms up again.
        resumed = pl.col("series") != "host-2"
        want = between(whole, *span).filter(resumed).select("is_anomaly", "status")
        assert_frame_equal(output.filter(resumed).select(want.columns), want)


def test_format_1_is_retried_under_another_version_of_polars(tmp_path, monkeypatch):
    state = Path(shutil.copy(FOLDER / "format-1.parquet", tmp_path))
    want, _ = scored(between(rows(), *SAVED[-1]), tmp_path, state=state)
    real = pl.Series.hash
    monkeypatch.setattr(pl.Series, "hash", lambda self, seed=0: real(self, seed + 7))
    for start, is_retry in ((350, True), (400, False)):
        (tmp_path / "out.parquet").unlink()
        output, summary = scored(between(rows(), start, 420), tmp_path, state=state)
        assert summary.state["retry"] == output.equals(want) == is_retry
        assert not summary.state["saved"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for span in SAVED:
            scored(between(rows(), *span), Path(name), state=Path(name, "state"))
        FOLDER.mkdir(exist_ok=True)
        print(shutil.copyfile(Path(name, "state"), FOLDER / f"format-{FORMAT}.parquet"))
