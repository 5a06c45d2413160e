"""Gaps, jitter, calendars, order, repeats and the kinds of time column."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import rpe_fast
from rpe_fast import InputError
from rpe_fast.batch.scoring import score_batch
from rpe_fast.columns import find_columns
from tests.io.metrics import START, assert_same_results, clock, fleet, one_series, sine

STAMP = pl.col("timestamp")
SERIES = one_series(1200)
KEPT = np.random.default_rng(1).random(1200) > 0.05
GAPPY = SERIES.filter(KEPT)


def counts(frame, **options):
    columns, settings = find_columns(frame.lazy()), rpe_fast.Options.from_preset(**options)
    return score_batch(frame, columns, settings).tally.counts


def assert_quiet(frame, **options):
    """Every row after the warm-up is predicted to about the noise, and hardly any is flagged."""
    result = rpe_fast.score(frame, **options)
    assert result.height == frame.height
    assert (result["status"][100:] == "ok").all()
    assert result["residual"].abs().median() < 0.03
    assert result["is_anomaly"].sum() <= 1
    return result


def test_absent_rows_do_not_shift_the_phase():
    result = assert_quiet(GAPPY)
    after_gap = result.filter(STAMP.diff() > timedelta(hours=1))
    assert after_gap.height > 40 and not after_gap["is_anomaly"].any()
    assert after_gap["residual"].abs().median() < 0.03
    assert counts(GAPPY)["absent"] == (~KEPT).sum()


def without_calendar(frame, **options):
    """The results that the rows give whatever their times say of days and weeks."""
    return rpe_fast.score(frame, context=False, warmup=100, **options)


def test_an_absent_row_is_a_missing_value():
    holes = SERIES.with_columns(pl.when(pl.Series(KEPT) | (pl.row_index() < 200)).then("value"))
    assert_same_results(
        rpe_fast.score(holes.drop_nulls()), rpe_fast.score(holes).drop_nulls("value")
    )


@pytest.mark.parametrize("hours", [2, 7, 29, 31, 100, 500, 24 * 365 * 200 + 5])
def test_rows_after_an_outage_are_not_flagged_for_it(hours):
    steps = np.arange(1000) + hours * (np.arange(1000) >= 600)
    frame = pl.DataFrame(
        {
            "timestamp": np.datetime64(START) + steps * np.timedelta64(1, "h"),
            "value": sine(1000) - np.sin(np.arange(1000) * np.pi / 12) + np.sin(steps * np.pi / 12),
        }
    )
    result = rpe_fast.score(frame)
    assert (result["status"][100:] == "ok").all() and result["residual"].is_finite().all()
    assert not result["is_anomaly"][600:].any()
    assert counts(frame)["absent"] == hours
    frame[700, "value"] += 1
    assert rpe_fast.score(frame)["is_anomaly"][700]


def test_jitter_changes_nothing_even_among_gaps():
    seconds = np.random.default_rng(2).integers(-4, 5, GAPPY.height)
    by_minute = GAPPY.with_columns(clock(1200, timedelta(minutes=1)).filter(KEPT))
    jittered = by_minute.with_columns(STAMP + pl.duration(seconds=pl.Series(seconds)))
    assert_same_results(rpe_fast.score(jittered), rpe_fast.score(by_minute))


def at_times(times, kept):
    """Twenty clean sines, from one row of `times` (seconds) and of `kept` each."""
    return pl.concat(
        pl.DataFrame({"series": seed, "timestamp": own, "value": sine(own.size, seed)}).filter(keep)
        for seed, (own, keep) in enumerate(zip(times, kept, strict=True))
    )


@pytest.mark.parametrize(
    ("step", "jitter", "share", "outage"), [(15, 3, 0, 11), (15, 3, 0, 60), (60, 10, 0.05, 0)]
)
def test_absent_rows_are_counted_under_heavy_jitter(step, jitter, share, outage):
    random, place = np.random.default_rng(5), np.arange(1000)
    grid = np.tile(1.7e9 + step * place, (20, 1))
    kept = (random.random(grid.shape) >= share) | (place < 100)
    kept[:, 600 : 600 + outage] = False
    jittered = at_times(grid + random.uniform(-jitter, jitter, grid.shape), kept)
    result = rpe_fast.score(jittered)
    assert_same_results(result, rpe_fast.score(at_times(grid, kept)))
    assert not result["is_anomaly"].any()
    detector, first = rpe_fast.Detector(), result.filter(series=0)
    one_by_one = [detector.update(*row).residual for row in first["value", "timestamp"].rows()]
    assert one_by_one[100:] == first["residual"][100:].to_list()


def test_uneven_waits_are_not_taken_for_jitter():
    times = 1.7e9 + np.random.default_rng(6).uniform(30, 90, (20, 1000)).cumsum(axis=1)
    assert not rpe_fast.score(at_times(times, times > 0))["is_anomaly"].any()


@pytest.mark.parametrize("seed", range(3))
def test_a_series_with_no_regular_step_counts_its_rows(seed):
    waits = np.random.default_rng(seed).exponential(60, SERIES.height)
    assert_quiet(SERIES.with_columns(timestamp=1.7e9 + waits.cumsum()))


@pytest.mark.parametrize("every", ["1mo", "3mo", "1y", "1w"])
def test_calendar_steps_are_regular(every):
    days = pl.date_range(date(1500, 1, 1), date(2200, 1, 1), every, eager=True)[:600]
    frame = pl.DataFrame({"timestamp": days, "value": sine(600, period=12)})
    assert_same_results(without_calendar(frame), without_calendar(frame, step="rows"))
    month_ends = frame.with_columns(STAMP - timedelta(days=1))
    assert counts(month_ends)["absent"] == 0
    assert counts(pl.concat([frame[:300], frame[303:]]))["absent"] == 3


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York"])
def test_local_midnights_across_clock_changes_are_regular(zone):
    days = clock(800, timedelta(days=1)).dt.replace_time_zone(zone)
    frame = pl.DataFrame({"timestamp": days, "value": sine(800, period=7)})
    assert_same_results(without_calendar(frame), without_calendar(frame, step="rows"))
    assert counts(frame)["absent"] == 0


WEEKDAY = STAMP.dt.weekday() <= 5
SCHEDULES = {
    "business days": (timedelta(days=1), WEEKDAY, 5),
    "shop hours": (timedelta(hours=1), STAMP.dt.hour().is_between(8, 19), 12),
    "office hours": (timedelta(hours=1), WEEKDAY & STAMP.dt.hour().is_between(9, 16), 8),
    "trading hours": (timedelta(minutes=15), WEEKDAY & STAMP.dt.hour().is_between(9, 15), 28),
    "round the clock on weekdays": (timedelta(hours=1), WEEKDAY, 24),
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_closed_hours_are_not_gaps(name):
    step, is_open, period = SCHEDULES[name]
    frame = clock(8000, step).to_frame().filter(is_open).head(1500)
    frame = frame.with_columns(value=sine(1500, period=period))
    result = rpe_fast.score(frame)
    assert (result["status"][100:] == "ok").all()
    assert result["residual"][500:].abs().quantile(0.99) < 0.1
    assert result["is_anomaly"].sum() <= 2
    with_a_hole = pl.concat([frame[:1202], frame[1203:]])
    assert counts(with_a_hole)["absent"] == counts(frame)["absent"] + 1


@pytest.mark.parametrize("name", ["business days", "office hours", "round the clock on weekdays"])
def test_absent_rows_are_told_from_closed_hours(name):
    step, is_open, _ = SCHEDULES[name]
    stamps = clock(4000, step, datetime(2024, 4, 15)).to_frame().filter(is_open).head(900)
    times = np.tile(stamps["timestamp"].dt.epoch("s"), (20, 1))
    kept = np.random.default_rng(7).random(times.shape) > 0.05
    kept[:, :250] = kept[:, -1] = True
    whole, gappy = at_times(times, times > 0), at_times(times, kept)
    assert counts(gappy)["absent"] == counts(whole)["absent"] + (~kept).sum()
    assert not rpe_fast.score(gappy)["is_anomaly"].any()


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney"])
@pytest.mark.parametrize("name", ["office hours", "trading hours"])
def test_a_clock_change_in_closed_hours_is_no_absent_row(name, zone):
    step, is_open, _ = SCHEDULES[name]
    local = clock(timedelta(days=1500) // step, step).to_frame().filter(is_open)
    local = local.with_columns(value=1.0)
    zoned = local.with_columns(STAMP.dt.replace_time_zone(zone))
    assert counts(zoned)["absent"] == counts(local)["absent"]


@pytest.mark.parametrize("share", [0.2, 0.4, 0.6])
def test_the_step_holds_however_many_rows_are_absent(share):
    kept = (np.random.default_rng(4).random(1200) > share) | (np.arange(1200) % 1199 < 20)
    assert counts(SERIES.filter(kept))["absent"] == (~kept).sum()


def test_a_series_that_changes_its_step_settles_again():
    minutes = np.concatenate([np.full(400, 1), np.full(400, 5), np.full(400, 2)]).cumsum()
    result = rpe_fast.score(SERIES.with_columns(timestamp=60 * minutes))
    assert (result["status"][100:] == "ok").all()
    assert result["residual"][500:800].abs().median() < 0.03
    assert result["residual"][900:].abs().median() < 0.03


def test_each_series_has_its_own_step():
    slow = GAPPY.with_columns(clock(1200, timedelta(days=1)).filter(KEPT), series=pl.lit("slow"))
    both = pl.concat([GAPPY.with_columns(series=pl.lit("fast")), slow])
    assert_same_results(without_calendar(both)[GAPPY.height :], without_calendar(GAPPY))


@pytest.mark.parametrize("step", ["1h", "60min", "3600", 3600, timedelta(hours=1)])
def test_step_can_be_given(step):
    assert counts(GAPPY, step=step)["absent"] == (~KEPT).sum()
    assert counts(SERIES[::2], step=step)["absent"] == 599


@pytest.mark.parametrize("options", [{"step": "rows"}, {"preset": "paper"}])
def test_rows_can_be_counted(options):
    counted = rpe_fast.score(GAPPY.drop("timestamp"), **options)
    assert_same_results(rpe_fast.score(GAPPY, **options), counted)


@pytest.mark.parametrize("step", ["0", "-5m", "soon", "1M", "nan", "1e30", ""])
def test_a_step_that_means_nothing_is_refused(step):
    with pytest.raises(InputError, match="--step"):
        rpe_fast.score(SERIES, step=step)


@pytest.mark.parametrize("preset", ["fleet", "paper"])
def test_any_row_order_gives_the_sorted_results_in_the_inputs_order(preset):
    frame = fleet().filter(KEPT[:990]).with_row_index()
    expected = rpe_fast.score(frame, preset=preset)
    shuffled = frame.sample(fraction=1, shuffle=True, seed=3)
    for moved in (shuffled, frame.reverse(), frame.sort("timestamp")):
        assert_same_results(rpe_fast.score(moved, preset=preset), expected[moved["index"]])
    assert counts(frame.reverse())["reordered"] == frame.height - 3


def test_a_repeated_timestamp_is_scored_but_moves_nothing():
    again = SERIES[[150, 300, 300, 700]]
    again[3, "value"] += 2
    frame = pl.concat([SERIES, again])
    result = rpe_fast.score(frame)
    assert_same_results(result[:1200], rpe_fast.score(SERIES))
    assert result["status"][1200:].to_list() == ["ok"] * 4
    assert result["is_anomaly"][1200:].to_list() == [False, False, False, True]
    assert result["residual"][-1] == pytest.approx(2, abs=0.1)
    assert counts(frame)["repeated"] == 4


def test_a_file_delivered_twice_is_scored():
    result = rpe_fast.score(pl.concat([fleet(), fleet()]))
    assert result["residual"][:990].equals(result["residual"][990:])
    assert result["residual"].count() == 2 * (990 - 3 * 21)
    assert result["residual"].abs().median() < 0.03


@pytest.mark.parametrize("hosts", [2, 40])
def test_an_id_that_was_not_named_is_suggested(hosts):
    frame = fleet(range(hosts), 50).rename({"series": "host"}).with_columns(load=sine(50 * hosts))
    with pytest.raises(InputError, match=r"repeat a timestamp.*--id host$"):
        rpe_fast.score(frame)
    metrics = pl.concat(frame.with_columns(series=pl.lit(name)) for name in ("cpu", "disk"))
    with pytest.raises(InputError, match=r"--id series --id host$"):
        rpe_fast.score(metrics)


def test_mixed_series_with_no_column_to_part_them_are_refused():
    frame = fleet("abcdefgh").drop("series")
    with pytest.raises(InputError, match=r"--id.*--step rows"):
        rpe_fast.score(frame)
    assert rpe_fast.score(frame, step="rows")["residual"].count() == frame.height - 21


def test_one_series_stuck_at_one_time_does_not_stop_the_fleet():
    stuck = fleet(["stuck"], 2000).with_columns(timestamp=pl.lit(START))
    result = rpe_fast.score(pl.concat([fleet(), stuck]))
    assert_same_results(result[:990], rpe_fast.score(fleet()))


SPELLINGS = {
    **{unit: STAMP.dt.cast_time_unit(unit) for unit in ("ms", "ns")},
    **{f"epoch {unit}": STAMP.dt.epoch(unit) for unit in ("s", "ms", "us", "ns")},
    "date": STAMP.dt.date(),
    "zone": STAMP.dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Kolkata"),
    "float epoch": STAMP.dt.epoch("s") + 0.5,
    "unsigned epoch": STAMP.dt.epoch("s").cast(pl.UInt32),
    "decimal epoch": STAMP.dt.epoch("s").cast(pl.Decimal(20, 3)),
    "epoch as text": STAMP.dt.epoch("ms").cast(pl.String),
    "count": STAMP.dt.epoch("d").cast(pl.Int16) - 20_000,
    "fractions": STAMP.dt.epoch("d") / 7,
    "duration": STAMP - START,
    "digits": STAMP.dt.strftime("%Y%m%d").cast(pl.Int32),
    "digits with hours": STAMP.dt.strftime("%Y%m%d%H").cast(pl.Int64),
    "zone name": STAMP.dt.strftime("%F %T Europe/Paris"),
    "iso date": STAMP.dt.strftime("%F"),
    "iso": STAMP.dt.strftime("%FT%TZ"),
    "iso category": STAMP.dt.strftime("%F %T%.6f").cast(pl.Categorical),
    "iso offsets": STAMP.dt.replace_time_zone("UTC")
    .dt.convert_time_zone("America/New_York")
    .dt.strftime("%FT%T%:z"),
    "mixed spellings": pl.when(pl.row_index() % 2 == 0)
    .then(STAMP.dt.strftime("%F %T"))
    .otherwise(STAMP.dt.strftime("%-d %B %Y")),
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_every_kind_of_time_gives_the_same_results(kind):
    daily = GAPPY.with_columns(clock(1200, timedelta(days=1)).filter(KEPT)).reverse()
    daily[400, "timestamp"] = None
    frame = daily.with_columns(timestamp=SPELLINGS[kind])
    result = rpe_fast.score(frame)
    assert result.select(frame.columns).equals(frame)
    assert result.row(400)[2:] == (None, None, None, False, "no_time")
    score = without_calendar if kind in ("count", "fractions") else rpe_fast.score
    assert_same_results(score(frame).filter(STAMP.is_not_null()), score(daily.drop_nulls()))


def test_a_spreadsheets_serial_days_give_the_same_results():
    serial = GAPPY.with_columns((STAMP.dt.epoch("s") / 86_400 + 25_569).round(5))
    assert_same_results(without_calendar(serial), without_calendar(GAPPY))


def test_steps_finer_than_a_microsecond_stay_apart():
    nanoseconds = pl.Series(1_700_000_000 * 10**9 + 20 * np.flatnonzero(KEPT))
    frame = GAPPY.with_columns(timestamp=nanoseconds.cast(pl.Datetime("ns")))
    assert_same_results(without_calendar(frame), without_calendar(GAPPY))


@pytest.mark.parametrize("placeholder", [datetime(1, 1, 1), datetime(1970, 1, 1), datetime.max])
def test_one_placeholder_date_does_not_disturb_the_other_rows(placeholder):
    frame = SERIES.clone()
    frame[0, "timestamp"] = placeholder
    result = rpe_fast.score(frame)[200:]
    assert result["residual"].count() == 1000 and result["is_anomaly"].sum() <= 1


@pytest.mark.parametrize("stray", [0, 1_700_000_000_000, 2**63 - 1, -(2**63)])
def test_one_stray_epoch_does_not_change_the_unit_of_the_others(stray):
    frame = pl.concat([fleet(["stray"], 1), fleet()]).with_columns(STAMP.dt.epoch("s"))
    frame[0, "timestamp"] = stray
    result = rpe_fast.score(frame, step="1h")
    assert_same_results(result[1:], rpe_fast.score(fleet()))
    assert result["status"][0] == ("no_time" if abs(stray) > 2**60 else "warmup")


def test_times_too_large_for_their_unit_are_refused():
    with pytest.raises(InputError, match=r"row 1.*--time-format"):
        rpe_fast.score(SERIES.with_columns(STAMP.dt.epoch("ns")), time_format="s")


@pytest.mark.parametrize("first", [20240101, 200001])
def test_a_count_that_starts_like_a_date_is_a_count(first):
    frame = pl.select(time=pl.int_range(80_000) // 2000 + first, value=1)
    assert find_columns(frame.lazy()).time_format == "number"


def test_a_column_with_no_times_at_all_scores_nothing():
    result = rpe_fast.score(fleet().with_columns(timestamp=None))
    assert (result["status"] == "no_time").all()


def test_text_that_is_no_time_is_named():
    frame = SERIES.with_columns(STAMP.cast(pl.String))
    frame[41, "timestamp"] = "yesterday"
    with pytest.raises(InputError, match=r"column 'timestamp', row 42: 'yesterday'"):
        rpe_fast.score(frame)
