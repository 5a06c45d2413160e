import pickle
from datetime import date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpe_fast
from rpe_fast import Detector, InputError
from tests.pipeline.fleets import START, assert_same, fleet, option_mixes, scored, seeds

SERIES = fleet(series=1).drop("series")


def feed(detector, frame):
    return [detector.update(value, time) for time, value in frame["timestamp", "value"].rows()]


def results(frame):
    """The rows of a scored frame, as a detector gives them."""
    fields = ("residual", "expected", "score", "is_anomaly", "status", "p_value")
    return [tuple(row.get(name) for name in fields) for row in frame.iter_rows(named=True)]


@settings(max_examples=12)
@given(seeds, st.integers(0, 300), option_mixes | st.just({"calibration": "evt"}))
def test_it_equals_one_run_across_a_save_and_load(tmp_path_factory, seed, cut, options):
    frame, path = fleet(seed, series=1), tmp_path_factory.mktemp("run") / "detector"
    detector = Detector(**options)
    before = feed(detector, frame[:cut])
    detector.save(path)
    after = feed(Detector.load(path), frame[cut:])
    assert before + after == results(rpe_fast.score(frame, **options))


def test_without_times_it_equals_residuals():
    values, detector = SERIES["value"].to_numpy(), Detector("paper")
    found = np.array([detector.update(value).residual for value in values], float)
    np.testing.assert_array_equal(found, rpe_fast.residuals(values, "paper"))


@pytest.mark.parametrize(
    "spell",
    [
        pd.Timestamp,
        np.datetime64,
        datetime.isoformat,
        lambda time: time.replace(tzinfo=ZoneInfo("Asia/Tokyo")),
        lambda time: (time - datetime(1970, 1, 1)).total_seconds(),
    ],
)
def test_times_in_any_spelling(spell):
    detector = Detector()
    found = [detector.update(value, spell(time)) for time, value in SERIES[:150].rows()]
    assert found == results(rpe_fast.score(SERIES[:150]))


def test_values_of_any_kind():
    plain, odd = Detector(), Detector()
    feed(plain, SERIES), feed(odd, SERIES)
    values = [1, True, Decimal("1.0"), "1", np.float32(1), None, pd.NA, np.inf]
    for days, value in enumerate(values, 30):
        time, is_number = date(2026, 1, 1) + timedelta(days), days < 35
        assert odd.update(value, time) == plain.update(1.0 if is_number else np.nan, time)


def test_late_untimed_and_bad_points_change_nothing():
    detector = Detector()
    feed(detector, SERIES[:200])
    assert detector.update(1e6, START) == (None, None, None, False, "stale", None)
    assert detector.update(1e6).status == "no_time"
    later = datetime(2030, 1, 1)
    for value, time in (("abc", later), ([1, 2], later), (object(), later), (1, "x"), (1, 5)):
        with pytest.raises(InputError):
            detector.update(value, time)
    copy = pickle.loads(pickle.dumps(detector))
    assert feed(copy, SERIES[200:]) == results(rpe_fast.score(SERIES)[200:])


def test_times_cannot_begin_half_way():
    detector = Detector()
    detector.update(1.0)
    with pytest.raises(InputError, match="every point or none"):
        detector.update(1.0, START)


def test_it_shares_its_state_with_score_file(tmp_path):
    state, whole = tmp_path / "state", rpe_fast.score(SERIES)
    scored(SERIES[:150], tmp_path, state=state)
    detector = Detector.load(state)
    assert feed(detector, SERIES[149:150])[0].status == "stale"
    assert feed(detector, SERIES[150:200]) == results(whole[150:200])
    detector.save(state)
    assert_same(scored(SERIES[200:], tmp_path, state=state)[0], whole[200:])


def test_what_it_cannot_load(tmp_path):
    scored(fleet(), tmp_path, state=tmp_path / "fleet")
    pl.DataFrame({"a": [1]}).write_csv(tmp_path / "text")
    for name, cause in (("fleet", "of a fleet"), ("text", "damaged"), ("absent", "cannot read")):
        with pytest.raises(InputError, match=cause):
            Detector.load(tmp_path / name)


def test_bands_are_attributes_beside_the_tuple():
    points = feed(Detector(bands=True), SERIES)
    want = rpe_fast.score(SERIES, bands=True)
    assert points == results(want)
    bands = [(point.lower, point.upper) for point in pickle.loads(pickle.dumps(points))]
    assert bands == want.select("lower", "upper").rows()
    assert want["lower"].count() and "upper=" in repr(points[-1])
    assert pl.DataFrame(points[:1]).schema["residual"] == pl.Float64
    assert {(point.lower, point.upper) for point in feed(Detector(), SERIES)} == {(None, None)}
