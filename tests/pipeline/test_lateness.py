import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpe_fast
from rpe_fast import InputError, Options
from rpe_fast.core import state_bytes
from tests.pipeline.fleets import (
    ORDERS,
    assert_same,
    between,
    fleet,
    hour,
    option_mixes,
    ordered,
    regular_fleet,
    scored,
    seeds,
)

STAMP = pl.col("timestamp")
FLEET = regular_fleet(days=10)


@settings(max_examples=10)
@given(
    seeds, st.sampled_from(ORDERS), st.integers(1, 150), st.sampled_from([40, 10**5]), option_mixes
)
def test_rows_sent_again_or_not_leave_the_results_of_one_run(
    tmp_path_factory, small_budget, seed, order, hours, room, options
):
    folder, frame = tmp_path_factory.mktemp("run"), fleet(seed, 5, 500)
    frame = ordered(pl.concat([frame, frame[::37]]), order).with_columns(other=-pl.col("value"))
    job = options | {"value": ["value", "other"]}
    whole = rpe_fast.score(frame, **job).drop("value_status", "other_status")
    again = 250 - hours // 2
    first = between(frame, 0, 250).with_columns(pl.col("value") + (hour(again) <= STAMP))
    with small_budget(room * state_bytes(Options.from_preset())):
        scored(first, folder, state=folder / "state", lateness=f"{hours}h", **job)
        for span, lateness in (((again, 330), f"{hours}h"), ((330, 400), None), ((400, 500), "1h")):
            rows = between(frame, *span)
            output, _ = scored(rows, folder, state=folder / "state", lateness=lateness, **job)
            assert_same(output.select(whole.columns), between(whole, *span))


def test_a_slow_host_fills_in_rows_among_its_provisional_ones(tmp_path):
    job = {"state": tmp_path / "state", "lateness": "6h"}
    is_late = (pl.col("series") == "host-2") & STAMP.is_between(hour(196), hour(198))
    output, summary = scored(between(FLEET, 0, 200).filter(~is_late), tmp_path, **job)
    assert summary.state["provisional"] == 4 * 6 - 3 == (output["status"] == "provisional").sum()
    assert summary.scored == output["score"].count()
    rows = FLEET.filter(is_late | (hour(200) <= STAMP))
    output, _ = scored(rows, tmp_path, **job)
    want = rpe_fast.score(FLEET).filter(is_late | (hour(200) <= STAMP))
    assert_same(output.drop("status"), want.drop("status"))
    assert rpe_fast.events(tmp_path / "out.parquet").equals(rpe_fast.events(want))


def test_a_series_with_only_held_rows_does_not_expire(tmp_path):
    job = {"state": tmp_path / "state", "lateness": "2d", "expire_after": "1d"}
    scored(between(FLEET, 0, 30), tmp_path, **job)
    others = FLEET.filter(pl.col("series") != "host-0")
    assert scored(between(others, 30, 50), tmp_path, **job)[1].state["expired"] == 0
    assert scored(between(others, 50, 60), tmp_path, **job)[1].state["expired"] == 1


def test_a_detector_takes_held_rows_as_final(tmp_path):
    rows = FLEET.filter(series="host-0").drop("series")
    scored(rows[:200], tmp_path, state=tmp_path / "state", lateness="5h")
    result = rpe_fast.Detector.load(tmp_path / "state").update(
        rows["value"][200], rows["timestamp"][200]
    )
    assert result.score == rpe_fast.score(rows)["score"][200]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"state": None}, "add --state"),
        ({"lateness": "soon"}, "--lateness"),
        ({"time": ""}, "--time"),
    ],
)
def test_lateness_that_means_nothing_is_refused(tmp_path, keywords, cause):
    with pytest.raises(InputError, match=cause):
        scored(FLEET, tmp_path, **{"state": tmp_path / "state", "lateness": "1h"} | keywords)
