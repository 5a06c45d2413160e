"""After scoring, a counter is measured and drawn by its increases."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import rpe_fast
from rpe_fast.analysis.charts import curves
from rpe_fast.cli import run

OUTAGE = range(500, 512)


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    """The same outage in a gauge and in a counter that has reset once, in shuffled rows."""
    folder = tmp_path_factory.mktemp("counters")
    rate = np.random.default_rng(0).poisson(1000, 700).astype(float)
    rate[OUTAGE] *= 0.25
    total = 1e9 + rate.cumsum()
    total[200:] -= total[200]
    times = [datetime(2026, 1, 1) + timedelta(minutes=5 * row) for row in range(700)]
    wide = pl.DataFrame({"timestamp": times, "hits": rate, "hits_total": total})
    rows = wide.unpivot(index="timestamp", variable_name="series")
    rows.sample(fraction=1, shuffle=True, seed=0).write_parquet(folder / "in.parquet")
    output = folder / "out.parquet"
    rpe_fast.score_file(folder / "in.parquet", output, counters="*_total", bands=True)
    return output


def test_an_outage_weighs_the_same_in_a_counter_as_in_its_rate(scored):
    gauge, counter = (
        rpe_fast.incidents(scored, series=name).row(0, named=True)
        for name in ("hits", "hits_total")
    )
    assert counter["change"] == pytest.approx(-0.75, abs=0.02)
    assert counter["severity"] == pytest.approx(gauge["severity"], rel=0.2)


def test_an_event_keeps_the_totals(scored):
    event = rpe_fast.events(scored, series="hits_total").row(0, named=True)
    row = pl.read_parquet(scored).filter(series="hits_total", timestamp=event["peak_time"])
    assert (event["value"], event["expected"]) == row.select("value", "expected").row(0)


@pytest.mark.parametrize("rows_at_once", [10**6, 500])
def test_charts_draw_the_increases(scored, rows_at_once, monkeypatch):
    monkeypatch.setattr(curves, "_ROWS_AT_ONCE", rows_at_once)
    figure = rpe_fast.plot(scored, "hits_total")
    drawn = {trace.meta: np.asarray(trace.y, float) for trace in figure.data}
    assert figure.layout.yaxis.title.text == "increase"
    assert 200 < np.nanmin(drawn["value"]) < 300 and 1000 < np.nanmax(drawn["value"]) < 1200
    assert np.nanmax(drawn["upper"]) < 2000


def test_the_report_says_so(scored, tmp_path):
    assert run(["report", str(scored), "-o", str(tmp_path / "report.html")]) == 0
    assert "it rose by 2" in (tmp_path / "report.html").read_text("utf-8")
