import numpy as np
import polars as pl
import pytest

from rpe_fast import InputError, plot, score
from rpe_fast.analysis.charts import curves
from tests.analysis.made import ODD_NAMES, SCALE, THRESHOLD, hour, made, saved, shuffled


def traces(figure):
    return {trace.meta: np.asarray(trace.y) for trace in figure.data}


def test_the_band_is_the_threshold_times_the_scale():
    frame = made({"a": {100: 9}, "b": {}})
    drawn = traces(plot(shuffled(frame), "a"))
    np.testing.assert_array_equal(drawn["value"], frame["value"][:400])
    np.testing.assert_allclose(drawn["upper"] - drawn["expected"], THRESHOLD * SCALE)
    np.testing.assert_allclose(drawn["expected"] - drawn["lower"], THRESHOLD * SCALE)
    assert drawn["flagged"].tolist() == [frame["value"][100]]


@pytest.mark.parametrize(
    "options", [{}, {"threshold": 2.5}, {"threshold": 8}, {"calibration": "evt"}]
)
def test_the_flagged_rows_are_those_outside_the_band(options):
    rng = np.random.default_rng(1)
    values = np.sin(np.arange(900) / 4) + 0.02 * rng.standard_t(3, 900)
    values[[400, 700]] += 2
    values[600:] += 1
    scored = score(pl.DataFrame({"value": values}), **options)
    drawn = traces(plot(scored))
    outside = (drawn["value"] > drawn["upper"]) | (drawn["value"] < drawn["lower"])
    assert outside.any()
    np.testing.assert_array_equal(outside, scored["is_anomaly"])


@pytest.mark.parametrize("options", [{}, {"preset": "paper"}, {"calibration": "lssm"}])
def test_the_band_is_near_the_deviation_that_gets_flagged(options):
    values = np.sin(np.arange(600) / 4) + np.random.default_rng(0).normal(0, 0.02, 600)
    drawn = traces(plot(score(pl.DataFrame({"value": values}), **options)))
    expected, margin = drawn["expected"][-1], (drawn["upper"] - drawn["expected"])[-1]
    for times, is_flagged in ((0.5, False), (2.5, True)):
        values[-1] = expected + times * margin
        assert score(pl.DataFrame({"value": values}), **options)["is_anomaly"][-1] == is_flagged


def test_a_band_for_one_direction_has_one_side(tmp_path):
    drawn = traces(plot(saved(made({"a": {9: 9}}), tmp_path / "up.parquet", direction="up")))
    np.testing.assert_array_equal(drawn["lower"], drawn["expected"])


@pytest.mark.parametrize("rows_at_once", [10**6, 20_000])
def test_thinning_keeps_the_spikes(rows_at_once, monkeypatch):
    monkeypatch.setattr(curves, "_ROWS_AT_ONCE", rows_at_once)
    # The mild ones stay well within the sine's own range.
    spikes = {row: (-1) ** row * (6 if row % 3 else 90) for row in range(501, 200_000, 4001)}
    frame = made({"a": spikes}, 200_000)
    drawn = traces(plot(shuffled(frame)))
    assert len(drawn["value"]) <= 12_002
    assert drawn["flagged"].tolist() == frame.filter("is_anomaly")["value"].to_list()
    closer = traces(plot(frame, since=hour(1000), until=hour(1499)))
    np.testing.assert_array_equal(closer["value"], frame["value"][1000:1500])


@pytest.mark.parametrize("name", ODD_NAMES)
def test_a_name_is_not_markup(name):
    title = plot(made({name: {}, "other": {}}), name).layout.title.text
    assert not set(title) & set("<>$\x1b\n")


def test_one_series_must_be_picked():
    with pytest.raises(InputError, match="one series, not 2: name one, such as 'a', 'b'"):
        plot(made({"a": {}, "b": {}}))


def test_the_file_s_bands_are_drawn_but_not_the_input_s_own_columns():
    frame = made({"a": {9: 9}}).with_columns(lower=1.0, upper=99.0)
    assert set(traces(plot(frame))["upper"]) == {99}
    drawn = traces(plot(frame.select("lower", "upper", pl.exclude("lower", "upper"))))
    np.testing.assert_allclose(drawn["upper"] - drawn["expected"], THRESHOLD * SCALE)
