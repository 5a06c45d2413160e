"""The `counter` option scores the rate of a running total."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import rpe_fast
from rpe_fast.cli import run


def increments(length=900):
    return 100 + 30 * np.sin(np.arange(length) / 4) + np.random.default_rng(0).normal(size=length)


def scored(totals, times=None):
    times = 60 * np.arange(len(totals)) if times is None else times
    return rpe_fast.score(pl.DataFrame({"timestamp": times, "value": totals}), counter=True)


def flagged(result):
    return np.flatnonzero(result["is_anomaly"]).tolist()


def test_residuals_are_those_of_the_increments():
    steps = increments()
    result, steps[0] = scored(steps.cumsum()), np.nan
    assert_allclose(result["residual"], rpe_fast.residuals(steps), atol=1e-8)
    assert_allclose(result["value"] - result["expected"], result["residual"])


def test_a_reset_is_no_anomaly_but_a_burst_and_a_stall_are():
    steps = increments()
    steps[[300, 700]] = 400, 0
    totals = steps.cumsum()
    totals[500:] -= totals[500]
    result = scored(totals)
    assert flagged(result) == [300, 700]
    assert result.select("residual", "score", "status").row(500) == (0, 0, "ok")


def test_a_steady_counter_is_never_flagged():
    assert flagged(scored(np.arange(3000) % 700)) == []


@pytest.mark.parametrize("lost", [[400], range(400, 410), range(400, 600)])
def test_what_was_counted_during_a_gap_is_no_burst(lost):
    totals, times = increments().cumsum(), 60 * np.arange(900)
    assert flagged(scored(np.delete(totals, lost), np.delete(times, lost))) == []
    totals[lost] = np.nan
    assert flagged(scored(totals)) == []


def test_uneven_intervals_do_not_hide_a_burst():
    rng = np.random.default_rng(0)
    intervals = rng.integers(20, 100, 900)
    rates = 1 + rng.normal(0, 0.005, 900) + 0.1 * (np.arange(900) == 600)
    assert flagged(scored((rates * intervals).cumsum(), intervals.cumsum())) == [600]


def test_the_flag_reaches_the_command_line(tmp_path, capsys):
    source = tmp_path / "totals.parquet"
    pl.DataFrame({"value": np.arange(900) % 500}).write_parquet(source)
    counts = []
    for flags in (["--counter"], []):
        assert (
            run(["score", str(source), "-o", str(tmp_path / "out.parquet"), "--json", *flags]) == 0
        )
        counts.append(json.loads(capsys.readouterr().out)["flagged"])
    assert counts[0] == 0 < counts[1]


@pytest.mark.parametrize("rows", [1, 4])
def test_the_return_from_a_misread_total_is_no_burst(rows):
    totals = 5e6 + increments().cumsum()
    totals[500 : 500 + rows] = 0
    assert [row for row in flagged(scored(totals)) if not 500 < row < 500 + rows] == []
