"""What the default must find and must not flag, with no options, in cases from operators."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import rpe_fast
from benchmarks.accuracy import cases
from benchmarks.accuracy.traffic import service
from rpe_fast.analysis.measures import runs

MONDAY = datetime(2026, 3, 2)
DAY = 288
seeds = pytest.mark.parametrize("seed", range(3))


def frame_of(values, minutes=5, start=MONDAY):
    times = np.datetime64(start, "us") + np.arange(len(values)) * np.timedelta64(minutes, "m")
    return pl.DataFrame({"timestamp": times, "value": np.asarray(values, float)})


def flagged(frame, since=0, **options):
    rows = np.flatnonzero(rpe_fast.score(frame, **options)["is_anomaly"])
    return rows[rows >= since].tolist()


def office(seed, days=42, minutes=5, has_job=False, shift=0):
    """Traffic with a weekend. `shift` has the hours by which each row's clock is ahead."""
    hours = np.arange(0, days * 24, minutes / 60)
    rng = np.random.default_rng(seed)
    local = hours + shift
    load = 0.15 + np.exp(-0.5 * ((local % 24 - 13) / 3) ** 2)
    load *= np.where(local // 24 % 7 >= 5, 0.4, 1.0)
    load += has_job * 0.7 * ((local - 2) % 24 < 0.33)
    return 1000 * load * rng.normal(1, 0.03, len(hours))


@pytest.mark.parametrize("name", cases.CASES)
def test_a_reported_case_is_found_in_18_of_20_draws_and_is_otherwise_quiet(name):
    found, false_flags = cases.tally(cases.draws(name))
    assert found >= 0.9
    assert false_flags < (2 if "latency" in name else 1)


@seeds
@pytest.mark.parametrize("minutes", [5, 60])
def test_an_outage_stays_flagged_shows_the_normal_and_leaves_no_echo(seed, minutes):
    normal = office(seed, minutes=minutes)
    values = normal.copy()
    outage = range((29 * 24 + 10) * 60 // minutes, (29 * 24 + 16) * 60 // minutes)
    values[outage] *= 0.02
    result = rpe_fast.score(frame_of(values, minutes))
    assert flagged(frame_of(values, minutes), len(values) // 2) == list(outage)
    np.testing.assert_allclose(result["expected"][outage.start : outage.stop], normal[outage], 0.15)


@seeds
def test_a_nightly_job_is_quiet_and_is_missed_when_it_does_not_run(seed):
    values = office(seed, 21, has_job=True)
    job = slice(16 * DAY + 24, 16 * DAY + 28)
    values[job] -= 700
    assert flagged(frame_of(values), 4 * DAY) == list(range(job.start, job.stop))


@seeds
def test_a_job_that_starts_within_a_slot_hides_no_spike_and_has_a_quiet_end(seed):
    values = office(seed, 35, minutes=1, has_job=True, shift=2 / 60)
    spike = (30 * 24 + 23) * 60
    values[spike] *= 1.8
    assert flagged(frame_of(values, 1), 21 * 24 * 60) == [spike]


@seeds
def test_a_spike_at_night_is_not_lost_in_the_noise_of_noon(seed):
    values = office(seed, 21)
    values[16 * DAY + 20] *= 1.8
    assert flagged(frame_of(values), 14 * DAY) == [16 * DAY + 20]


def test_a_spike_is_found_on_a_first_weekend():
    values = np.sin(np.arange(300) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.02, 300)
    values[140] += 1
    assert flagged(frame_of(values, 60)) == [140]


@seeds
def test_a_stuck_value_is_flagged_until_it_moves(seed):
    values = np.random.default_rng(seed).normal(50, 1, 1500)
    values[900:1000] = 50
    rows = flagged(frame_of(values))
    assert 900 < rows[0] < 915 and rows == list(range(rows[0], 1000))


def test_a_step_is_accepted_after_a_day_and_its_return_is_no_anomaly():
    values = np.random.default_rng(0).normal(100, 1, 2500)
    values[1000:1800] += 30
    assert flagged(frame_of(values)) == list(range(1000, 1000 + DAY))
    assert flagged(frame_of(values), adapt_after="2h")[:24] == list(range(1000, 1024))
    assert flagged(frame_of(values), adapt_after=timedelta(days=5)) == list(range(1000, 1800))


@seeds
@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_traffic_that_scales_for_good_is_one_day_of_flags(seed, factor):
    values = office(seed)
    start = 29 * DAY + 120
    values[start:] *= factor
    rows = flagged(frame_of(values), 21 * DAY)
    assert rows[0] == start and rows[-1] <= start + DAY and len(rows) > 0.95 * DAY


def test_a_series_that_wakes_up_for_good_settles():
    values = np.random.default_rng(0).normal(500, 20, 3000)
    values[:1000] = 0
    rows = flagged(frame_of(values))
    assert rows[0] == 1000 and rows[-1] < 1000 + DAY + 30


def test_the_first_burst_of_a_series_of_zeros_ranks_beside_the_others():
    scores = [rpe_fast.score(frame_of([0] * 1000 + [size]))["score"][-1] for size in (3, 4e6)]
    assert all(5 < score < 50 for score in scores)


@seeds
def test_expected_stays_within_the_bounds_of_a_series(seed):
    rng = np.random.default_rng(seed)
    wave = np.sin(2 * np.pi * np.arange(3000) / DAY)
    counts = rng.poisson(np.maximum(60 * wave, 0.05))
    percent = np.minimum(85 + 30 * wave + rng.normal(0, 2, 3000), 100)
    assert rpe_fast.score(frame_of(counts))["expected"].min() >= 0
    assert rpe_fast.score(frame_of(percent))["expected"][50:].max() <= 100


@pytest.mark.parametrize("weekend", [1, 0.5])
def test_sixty_daily_rows_are_scored_from_row_21(weekend):
    found = 0
    for seed in range(20):
        values = np.random.default_rng(seed).normal(100, 5, 60)
        values *= np.where(np.arange(60) % 7 >= 5, weekend, 1)
        values[53] *= 2
        result = rpe_fast.score(frame_of(values, 1440))
        assert result["status"].to_list() == ["warmup"] * 21 + ["ok"] * 39
        found += result["is_anomaly"].arg_true().to_list() == [53]
    assert found >= 18


def test_a_warm_up_that_is_given_keeps_its_meaning():
    result = rpe_fast.score(frame_of(office(0, 1)), warmup=100)
    assert result["status"].to_list() == ["warmup"] * 100 + ["ok"] * (DAY - 100)


@seeds
@pytest.mark.parametrize("minutes", [5, 60])
def test_a_clock_change_is_quiet_within_two_days_and_at_once_with_the_zone(seed, minutes):
    per_hour = 60 // minutes
    change = (27 * 24 + 1) * per_hour  # 29 March, 01:00 UTC
    rows = np.arange(42 * 24 * per_hour)
    frame = frame_of(office(seed, minutes=minutes, shift=1 + (rows >= change)), minutes)
    since = 21 * 24 * per_hour
    assert flagged(frame, change + 48 * per_hour) == []
    assert flagged(frame, since, timezone="Europe/Berlin") == []
    zoned = pl.col("timestamp").dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin")
    assert flagged(frame.with_columns(zoned), since) == []


@seeds
@pytest.mark.parametrize("minutes", [5, 60])
def test_a_holiday_is_one_event_and_is_not_expected_next_week(seed, minutes):
    values = office(seed, minutes=minutes)
    day = 1440 // minutes
    values[30 * day : 31 * day] *= 0.4
    rows = flagged(frame_of(values, minutes), 21 * day)
    assert len(runs(np.isin(np.arange(len(values)), rows), [0, len(values)], 5).starts) == 1
    assert 30 * day <= rows[0] and rows[-1] < 31 * day


@pytest.mark.parametrize("period", [24, 100, 137, 288, 1440])
def test_a_period_is_found_where_time_is_a_plain_count(period):
    rng = np.random.default_rng(period)
    phase = np.arange(max(14 * period, 1200)) / period
    values = (0.2 + np.sin(np.pi * phase) ** 4) * rng.normal(1, 0.03, len(phase))
    start = len(values) - 2 * period + period * 3 // 8
    start -= len(values) % period
    dip = slice(start, start + period // 4)
    values[dip] *= 0.55
    rows = np.array(flagged(pl.DataFrame({"value": values}), len(values) // 2))
    assert len(rows) >= 0.85 * (period // 4) and dip.start <= rows.min() and rows.max() < dip.stop


@seeds
def test_gaps_and_jitter_do_not_break_the_seasons(seed):
    rng = np.random.default_rng(seed)
    values = service(rng, np.arange(0, 35 * 24, 1.0), has_job=True).values
    outage = range(30 * 24 + 11, 30 * 24 + 15)
    values[outage] *= 0.02
    jitter = pl.Series(rng.integers(-200, 200, len(values)) * 10**6).cast(pl.Duration("us"))
    frame = frame_of(values, 60).with_columns(pl.col("timestamp") + jitter).with_row_index("row")
    frame = frame.filter((rng.random(len(values)) > 0.05) | np.isin(frame["row"], outage))
    result = rpe_fast.score(frame, id="", value="value").filter("is_anomaly")
    assert [row for row in result["row"] if row > 28 * 24] == list(outage)


def test_closed_hours_do_not_break_the_seasons():
    frame = frame_of(office(0)).filter(
        pl.col("timestamp").dt.hour().is_between(8, 17), pl.col("timestamp").dt.weekday() < 6
    )
    dip = range(22 * 120 + 30, 22 * 120 + 70)
    values = frame["value"].to_numpy().copy()
    values[dip] *= 0.55
    assert flagged(frame.with_columns(value=values), 10 * 120) == list(dip)


@seeds
def test_the_recovery_from_a_routine_fall_does_not_become_a_lasting_incident(seed):
    rng = np.random.default_rng(seed)
    values = 5 + np.sin(np.arange(1500) / 9) + rng.normal(0, 0.01, 1500)
    values[[300, 450, 600, 750]] -= 0.4
    values[900:915] -= 0.5
    assert flagged(frame_of(values), 930, season="off") == []


def test_the_calm_rows_after_an_incident_are_not_flagged_at_a_threshold_of_4():
    values = np.random.default_rng(0).lognormal(0, 0.4, 1500)
    values[1000:1030] += 100
    assert flagged(frame_of(values), 1000, threshold=4)[:30] == list(range(1000, 1030))
    assert len(flagged(frame_of(values), 1030, threshold=4)) < 3


@seeds
@pytest.mark.parametrize("minutes", [5, 60])
def test_a_series_that_is_on_in_office_hours_alone_shows_an_outage(seed, minutes):
    hours = np.arange(0, 35 * 24, minutes / 60)
    is_open = (hours % 24 >= 9) & (hours % 24 < 17) & (hours // 24 % 7 < 5)
    outage = np.flatnonzero((hours >= 29 * 24 + 10) & (hours < 29 * 24 + 14))
    values = np.where(is_open, 1000, 150) + np.random.default_rng(seed).normal(0, 20, len(hours))
    values[outage] *= 0.3
    flags = flagged(frame_of(values, minutes), 21 * 24 * 60 // minutes)
    assert set(flags) <= set(outage) and len(flags) >= 0.9 * len(outage)


@seeds
def test_a_step_on_the_first_day_leaves_no_echo(seed):
    values = np.random.default_rng(seed).normal(100, 2, 7 * DAY)
    values[100:] += 50
    values[5 * DAY + 150] += 25
    assert flagged(frame_of(values), 100 + DAY) == [5 * DAY + 150]


@seeds
def test_a_weekly_job_is_quiet_from_its_fourth_week_on_every_day(seed):
    values = office(seed)
    hours = np.arange(len(values)) / 12
    values[(hours % 168 >= 50) & (hours % 168 < 52)] += 2500
    assert flagged(frame_of(values), 21 * DAY) == []
