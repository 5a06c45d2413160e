"""Ordinary days in a scheduler: none may lose results or learn the wrong thing in silence."""

import errno
import fcntl
import re
import shlex
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import rpe_fast
from rpe_fast import InputError, cli
from rpe_fast.state.lock import locked
from tests.pipeline.fleets import assert_same, between, hour, names_in, regular_fleet

FLEET = regular_fleet(days=13)
STAMP = pl.col("timestamp")


def day(number, frame=FLEET):
    """Day 9 stands for all the days up to it."""
    return between(frame, 0 if number == 9 else 24 * number, 24 * number + 24)


def clean(number, frame=FLEET, **options):
    return day(number, rpe_fast.score(frame, **options))


@pytest.fixture
def job(tmp_path, monkeypatch, capsys):
    """Run the command with a state, on some rows and into the output of a name."""
    monkeypatch.chdir(tmp_path)

    def run(rows, name, *flags, kind="parquet"):
        getattr(rows, f"write_{kind}")(f"in.{kind}")
        path = tmp_path / (name if "." in name else f"{name}.parquet")
        status = cli.run(["score", f"in.{kind}", "-o", path.name, "--state", "state", *flags])
        output = None
        if path.exists():
            output = pl.read_csv(path) if path.suffix == ".csv" else pl.read_parquet(path)
        return SimpleNamespace(status=status, errors=capsys.readouterr().err, output=output)

    return run


@pytest.fixture
def night(job):
    """The same, after the days up to 9."""
    assert "Warning" not in job(day(9), "9").errors
    return job


def assert_carries_on(job, number, frame=FLEET):
    result = job(day(number, frame), str(number))
    assert result.status == 0 and "Warning" not in result.errors
    assert_same(result.output, clean(number, frame))


def corrected(frame, at):
    is_it = (hour(at) == STAMP) & (pl.col("series") == "host-1")
    return frame.with_columns(pl.col("value") + 3 * is_it)


@pytest.mark.parametrize("name", ["10.parquet", "10.csv"])
def test_an_older_day_run_again_keeps_its_output(night, tmp_path, name):
    night(day(10), name)
    night(day(11), "11")
    good = [(tmp_path / file).read_bytes() for file in (name, "state")]
    again = night(day(10), name)
    assert again.status == 0 and re.search("Warning: .*was kept.*--since 2026-01-11", again.errors)
    for changed in (corrected(day(10), 250), day(10).with_columns(STAMP.dt.offset_by("1m"))):
        refused = night(changed, name)
        assert refused.status == 2 and "--since 2026-01-11" in refused.errors
    assert good == [(tmp_path / file).read_bytes() for file in (name, "state")]
    assert_carries_on(night, 12)


def test_an_older_day_too_large_to_compare_is_refused(night, small_budget):
    first = night(day(10), "10")
    night(day(11), "11")
    with small_budget(20_000):
        again = night(day(10), "10")
    assert again.status == 2 and "--since" in again.errors
    assert_same(again.output, first.output)


def test_a_file_that_grows_keeps_the_results_of_its_earlier_rows(night):
    for stop in (246, 252, 264):
        result = night(between(FLEET, 240, stop), "10")
        assert result.status == 0 and "Warning" not in result.errors
        assert_same(result.output, between(rpe_fast.score(FLEET), 240, stop))


@pytest.mark.parametrize(
    "first",
    [
        corrected(day(10), 250),
        day(10).filter(pl.int_range(pl.len()) != 40),
        day(10)[:-1],
        day(10).filter(pl.col("series") != "host-2"),
        pl.concat([day(10), day(10)[5].with_columns(STAMP.dt.offset_by("7m"))]),
    ],
    ids=["corrected", "late", "late and last", "late host", "withdrawn"],
)
def test_the_latest_day_run_again_with_changes_is_scored_from_the_state_before(night, first):
    night(first, "10")
    again = night(day(10), "10 again")
    assert again.status == 0 and "take its place" in again.errors
    assert_same(again.output, clean(10))
    assert_carries_on(night, 11)


def test_a_retry_does_not_depend_on_polars_hash(night, monkeypatch, tmp_path):
    night(day(10), "10")
    saved = (tmp_path / "state").read_bytes()
    of_column, of_rows = pl.Series.hash, pl.DataFrame.hash_rows
    monkeypatch.setattr(pl.Series, "hash", lambda self, seed=0: of_column(self, seed + 7))
    monkeypatch.setattr(pl.DataFrame, "hash_rows", lambda self, seed=0: of_rows(self, seed + 7))
    assert_same(night(day(10), "10 again").output, clean(10))
    assert (tmp_path / "state").read_bytes() == saved


def test_one_row_alone_does_not_take_the_place_of_the_latest_day(night):
    night(day(10), "10")
    result = night(corrected(between(FLEET, 263, 264), 263), "fix")
    assert "Warning" in result.errors and set(result.output["status"]) == {"stale"}
    assert_carries_on(night, 11)


def test_a_missed_day_gets_a_command_that_scores_it(night, capsys):
    night(day(11), "11")
    missed = night(day(10), "10")
    assert missed.status == 0 and set(missed.output["status"]) == {"stale"}
    assert cli.run(["events", "10.parquet", "--fail-on-events"]) == 2
    assert "stale" in capsys.readouterr().err

    FLEET.write_parquet("DATA")
    assert cli.run(shlex.split(re.search("Warning: .*rpe-fast (score .*)", missed.errors)[1])) == 0
    assert_same(pl.read_parquet("10.parquet"), clean(10))


def test_with_lateness_a_partial_last_hour_is_scored_again(job):
    final = []
    for newest in range(240, 250):
        rows = between(FLEET, 0 if newest == 240 else newest - 2, newest + 1)
        third = pl.when(hour(newest) == STAMP).then(pl.col("value") / 3).otherwise("value")
        output = job(rows.with_columns(value=third), str(newest), "--lateness", "1h").output
        provisional = output.filter(status="provisional")
        assert provisional["timestamp"].equals(between(FLEET, newest, newest + 1)["timestamp"])
        assert provisional["is_anomaly"].all()
        final.append(output.filter(~pl.col("status").is_in(["stale", "provisional"])))
    want = between(rpe_fast.score(FLEET), 0, 249)
    assert_same(pl.concat(final).cast(dict(want.schema)), want)


@pytest.mark.parametrize("number", [9, 10])
@pytest.mark.parametrize("kind", ["2099", "next week", "milliseconds", "a host in milliseconds"])
def test_a_wild_time_ends_no_series_and_expires_none(job, kind, number):
    frame = FLEET.with_columns(second=STAMP.dt.epoch("s"))
    is_absent = (pl.col("series") == "host-3") & STAMP.is_between(hour(230), hour(263))
    frame = frame.filter(~is_absent)
    flags = ("--time", "second", "--value", "value", "--expire-after", "3d")
    for tonight in range(9, 12):
        rows = day(tonight, frame)
        want = clean(tonight, frame, time="second", value="value")
        if tonight == number:
            own = rows.filter(series="host-1")
            wild = {
                "2099": own[-1].with_columns(second=pl.lit(datetime(2099, 1, 1)).dt.epoch("s")),
                "next week": own[-1].with_columns(pl.col("second") + 7 * 86_400),
                "milliseconds": own[-1].with_columns(pl.col("second") * 1000),
                "a host in milliseconds": own.with_columns(pl.col("second") * 1000),
            }[kind]
            rows = pl.concat([rows, wild])
        result = job(rows, str(tonight), *flags)
        if kind != "next week":
            assert ("far in the future" in result.errors) == (tonight == number)
        assert_same(result.output[: want.height], want)


def test_a_whole_day_dated_far_ahead_gives_way_to_the_right_one(night):
    wrong = day(10).filter(pl.col("series") < "host-2").with_columns(STAMP.dt.offset_by("73y"))
    assert "long after" in night(wrong, "10", "--expire-after", "3d").errors
    right = night(day(10), "10")
    assert "forgotten" in right.errors
    assert_same(right.output, clean(10))


def test_rows_after_a_real_outage_are_learned_after_all(job):
    frame = FLEET.filter(~STAMP.is_between(hour(200), hour(238)))
    job(day(9, frame), "9")
    assert set(rpe_fast.show_state("state").series["held_rows"]) == {1}
    assert_carries_on(job, 10, frame)


@pytest.mark.parametrize(
    ("column", "role"), [("value", "value"), ("timestamp", "time"), ("series", "id")]
)
def test_a_state_holds_to_its_columns(night, column, role):
    refused = night(day(10).rename({column: "other"}), "10")
    assert refused.status == 2 and f"{role} column '{column}'" in refused.errors
    assert_carries_on(night, 10)


def test_a_fleet_that_starts_anew_is_reported(night):
    assert "spelled as before" in night(day(10).with_columns(pl.col("series") + "x"), "10").errors


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/New_York"])
def test_times_that_gain_a_zone_carry_on_only_if_they_are_the_same_instants(night, kind, zone):
    if zone != "UTC":
        local = day(10).with_columns(STAMP.dt.replace_time_zone(zone))
        refused = night(local, "10", kind=kind)
        assert refused.status == 2 and "time zone" in refused.errors
    same = day(10).with_columns(STAMP.dt.replace_time_zone("UTC"))
    assert_same(night(same, "10", kind=kind).output[:, 2:], clean(10)[:, 2:])


@pytest.mark.parametrize("flags", [(), ("--timezone", "Asia/Tokyo")])
def test_the_same_instants_in_another_zone_never_shift_the_seasons(job, flags):
    instants = FLEET.with_columns(STAMP.dt.replace_time_zone("UTC"))
    job(instants[:960], "9", *flags)
    result = job(
        instants[960:].with_columns(STAMP.dt.convert_time_zone("Asia/Tokyo")), "10", *flags
    )
    if flags:
        assert_same(result.output[:, 2:], rpe_fast.score(instants, timezone=flags[1])[960:, 2:])
    else:
        assert result.status == 2 and "learned its seasons in the time zone UTC" in result.errors


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.parametrize("types", [(pl.Int64, pl.Float64), (pl.Float64, pl.Int64)])
def test_whole_number_ids_may_come_as_floats(job, kind, types):
    number = pl.col("series").str.slice(5)
    for tonight, dtype in zip((9, 10, 11), (*types, types[0]), strict=True):
        result = job(day(tonight).with_columns(number.cast(dtype)), str(tonight), kind=kind)
        assert_same(result.output[:, 2:], clean(tonight)[:, 2:])


def test_an_older_increment_with_no_times_is_not_learned_again(tmp_path, caplog):
    frame = pl.DataFrame({"value": np.sin(np.arange(450) / 3)})

    def run(number, output):
        frame[150 * number : 150 * number + 150].write_parquet(tmp_path / f"in{number}")
        rpe_fast.score_file(tmp_path / f"in{number}", tmp_path / output, tmp_path / "state")
        return pl.read_parquet(tmp_path / output)

    outputs = [run(0, "out0"), run(1, "out1")]
    assert_same(run(0, "out0"), outputs[0])
    assert set(run(0, "elsewhere")["status"]) == {"stale"} and "had these rows" in caplog.text
    assert_same(pl.concat([*outputs, run(2, "out2")]), rpe_fast.score(frame))


def test_options_that_shape_only_the_output_may_change(night):
    assert_same(night(day(10), "10", "--threshold", "2").output, clean(10, threshold=2))
    assert_same(night(day(10), "10", "--direction", "up").output, clean(10, direction="up"))
    assert_carries_on(night, 11)


def test_an_output_never_replaces_a_state(night, tmp_path, capsys):
    (tmp_path / "other.parquet").write_bytes(saved := (tmp_path / "state").read_bytes())
    for command in (["score", "in.parquet"], ["events", "9.parquet"]):
        assert cli.run([*command, "-o", "other.parquet"]) == 2
        assert "is a state file" in capsys.readouterr().err
    assert (tmp_path / "other.parquet").read_bytes() == saved


def test_a_locked_state_is_worth_a_retry(night, tmp_path):
    with locked(tmp_path / "state"):
        result = night(day(10), "10")
        with pytest.raises(InputError, match="locked") as caught:
            rpe_fast.score_file("in.parquet", "10.parquet", "state")
    assert result.status == 1 and len(result.errors.splitlines()) == 1
    assert isinstance(caught.value, rpe_fast.TemporaryError)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_with_no_locks(night, monkeypatch, tmp_path, code):
    def flock(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr(fcntl, "flock", flock)
    assert cli.run(["score", "in.parquet", "-o", "plain.parquet"]) == 0
    assert_same(pl.read_parquet("plain.parquet"), clean(9))
    assert_same(night(day(10), "10").output, clean(10))
    assert names_in(tmp_path) == ["10.parquet", "9.parquet", "in.parquet", "plain.parquet", "state"]
