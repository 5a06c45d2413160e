"""What dashboards and system tools export, and files that once were misread without a word."""

import os
import re
import shlex
import subprocess
import sys
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rpe_fast
from rpe_fast import InputError
from rpe_fast.columns import find_columns
from rpe_fast.columns.times import ticks
from rpe_fast.io.readers.source import open_source
from tests.io.exports import write
from tests.io.metrics import assert_same_results, clock, fleet, one_series, sine

COUNT = 140
ONE = one_series(COUNT).with_columns((pl.col("value") * 50 + 600).round())
LINES = ONE.write_csv(datetime_format="%F %T").splitlines(keepends=True)


def read(*paths):
    with open_source(list(paths)) as source:
        return source.frame.collect()


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["604 ms", "1.84 s", "950 µs", "2 mins", "0 s"], [604, 1840, 0.95, 120_000, 0]),
        (["900 MiB", "1.5 GiB", "512 KiB"], [900, 1536, 0.5]),
        (["1.5 GB/s", "800 MB/s"], [1.5, 0.8]),
        (["950", "1.2 K", "3 Mil"], [950, 1200, 3e6]),
        (["950 req/s", "1.2K req/s"], [950, 1200]),
        (["1 ms", "2 MB"], ["1 ms", "2 MB"]),
        (["512 MB", "2 GB"] * 8, ["512 MB", "2 GB"] * 8),
    ],
)
def test_scaled_units_are_converted_to_the_first_one(cells, numbers, tmp_path):
    pl.DataFrame({"Time": clock(len(cells)), "wait": cells}).write_csv(tmp_path / "in.csv")
    assert read(tmp_path / "in.csv")["wait"].to_list() == numbers


def test_a_spike_that_changes_the_unit_is_flagged_also_in_an_increment_of_its_own(scored, tmp_path):
    cells = [f"{value:.0f} ms" for value in ONE["value"]]
    cells[-1] = "1.84 s"
    frame = pl.DataFrame({"Time": ONE["timestamp"], "cpu": sine(COUNT), "wait": cells})
    for rows, state in ((frame, "whole"), (frame[:-1], "state"), (frame[-1:], "state")):
        rows.write_csv(tmp_path / "in.csv")
        last = scored(tmp_path / "in.csv", "--state", tmp_path / state).row(-1, named=True)
        assert rows.height == COUNT - 1 or (last["wait"], last["wait_is_anomaly"]) == (1840, True)


def test_the_exports_of_perfmon_and_cloudwatch_need_no_flags(command, refused, tmp_path):
    names = [r"\\WEB\Processor(_Total)\% Processor Time", r"\\WEB\Memory\Available MBytes"]
    rows = [f'"{t:%m/%d/%Y %H:%M:%S}.000","{v}","{2 * v}"\r\n' for t, v in ONE.iter_rows()]
    heading = '"(PDH-CSV 4.0) (Pacific Standard Time)(480)","{}","{}"\r\n'.format(*names)
    perfmon = write(tmp_path / "perf.csv", heading + "".join(rows))
    result = command(perfmon)
    assert result.summary["columns"]["values"] == names
    assert result.frame.to_series().equals(ONE["timestamp"])
    suggested = refused(perfmon, "--value", names[0][:-1]).split("did you mean ")[1].split("? ")[0]
    assert command(perfmon, "--value", *shlex.split(suggested)).summary["left_out"] == names[1:]

    heading = "Id,m1,m2\nStatusCode,Complete,Complete\nMessages,,\n"
    heading += "Full label,AWS/EC2 InstanceId:i-1 CPU,AWS/EC2 InstanceId:i-2 CPU\nLabel,i-1,i-2\n"
    rows = [f"{t:%Y/%m/%d %H:%M:%S},{v},{2 * v}\n" for t, v in ONE.iter_rows()]
    summary = command(write(tmp_path / "watch.csv", heading + "".join(rows))).summary
    assert (summary["series"], summary["rows"]) == (2, COUNT)


def test_the_states_of_home_assistant_are_missing_values(command, tmp_path):
    states = ONE["value"].cast(pl.String).scatter([5, 120], ["unavailable", "unknown"])
    frame = pl.select(entity_id=pl.lit("sensor.power"), state=states, last_changed=ONE["timestamp"])
    frame.write_csv(tmp_path / "history.csv", datetime_format="%FT%T.000Z")
    result = command(tmp_path / "history.csv")
    assert result.summary["unscored"]["missing"] == 2
    assert_same_results(
        result.frame, rpe_fast.score(ONE.with_columns(ONE["value"].scatter([5, 120], None)))
    )


@pytest.mark.parametrize(
    "remark",
    [
        "LINUX RESTART (2 CPU)",
        "*** logger restarted at 10:00, pid 7, signal 15 ***",
        "Connection lost,",
        "2024-01-03 01:30:00 LINUX RESTART",
        "-- reboot --",
    ],
)
def test_a_remark_among_the_rows_is_skipped_with_a_warning(remark, command, tmp_path):
    result = command(write(tmp_path / "in.csv", "".join([*LINES[:50], remark + "\n", *LINES[50:]])))
    assert "skipped 1 remark" in result.errors
    assert_same_results(result.frame, rpe_fast.score(ONE))


def test_the_restart_line_of_sysstat_is_skipped(command, tmp_path):
    rows = [f"web;600;{time} UTC;-1;{value};1.5;2.5\n" for time, value in ONE.iter_rows()]
    rows.insert(50, "web;-1;2024-01-03 01:30:00 UTC;LINUX-RESTART\t(2 CPU)\n")
    heading = "# hostname;interval;timestamp;CPU;%user;%nice;%idle\n"
    result = command(write(tmp_path / "in.csv", heading + "".join(rows)), "--value", "%user")
    assert "LINUX-RESTART" in result.errors
    assert_same_results(result.frame, rpe_fast.score(ONE))


@pytest.mark.parametrize(
    ("pattern", "step", "given"),
    [
        ("%b %e %T", 1, None),
        ("%d %b %H:%M", 1, None),
        ("%m/%d %H:%M", 1, None),
        ("%b %d", 24, None),
        ("%d~%m~%H", 1, "%d~%m~%H"),
    ],
)
def test_times_with_no_year_run_on_over_new_year(pattern, step, given, caplog):
    times = clock(40 if step > 1 else 200, timedelta(hours=step), datetime(2022, 12, 28))
    frame = pl.DataFrame({"when": times.dt.to_string(pattern), "value": 1.0})
    read_as = ticks(frame["when"], find_columns(frame.lazy(), time_format=given)).cast(pl.Datetime)
    assert (read_as.diff().drop_nulls() == timedelta(hours=step)).all()
    assert timedelta(days=-2) < date.today() - read_as[-1].date() < timedelta(days=367)
    assert f"taken to start in {read_as[0].year}" in caplog.text


def test_a_csv_with_no_year_says_which_it_took_and_takes_another(command, tmp_path):
    ONE.write_csv(tmp_path / "in.csv", datetime_format="%b %d %T")
    result = command(tmp_path / "in.csv")
    year = int(re.search(r"have no year, and are taken to start in (\d+)", result.errors)[1])
    then = ONE.with_columns(pl.col("timestamp").dt.replace(year=year))
    assert_same_results(result.frame, rpe_fast.score(then))
    result = command(tmp_path / "in.csv", "--time-format", "year=2024")
    assert_same_results(result.frame, rpe_fast.score(ONE))
    frame = read(tmp_path / "in.csv")
    found = find_columns(frame.lazy(), time_format="year=2024")
    assert ticks(frame["timestamp"], found).equals(ONE["timestamp"].dt.epoch("us"))


def joined(tmp_path, *columns):
    paths = [tmp_path / f"{at}.parquet" for at in range(len(columns))]
    for path, column in zip(paths, columns, strict=True):
        column.to_frame("cell").write_parquet(path)
    return read(*paths)["cell"]


def test_files_of_different_types_change_no_value(tmp_path):
    fine, coarse = datetime(2024, 1, 1, 0, 0, 0, 123_456), datetime(2024, 1, 2)
    times = joined(tmp_path, pl.Series([fine]), pl.Series([coarse], dtype=pl.Datetime("ms")))
    assert times.to_list() == [fine, coarse]
    large = [2**60, 2**60 + 1]
    assert joined(tmp_path, pl.Series(large), pl.Series([7.0])).to_list() == [*large, 7]
    assert joined(tmp_path, pl.Series([1]), pl.Series([7.5])).to_list() == [1, 7.5]
    with pytest.raises(InputError, match=r"Int64 in .*0.parquet but Float64 in .*1.parquet"):
        joined(tmp_path, pl.Series(large), pl.Series([7.5]))


def test_a_flipped_bit_under_a_checksum_is_refused_in_a_large_file(refused, tmp_path):
    table = pa.table({"value": np.random.default_rng(0).random(700_000)})
    path = tmp_path / "in.parquet"
    pq.write_table(table, path, compression="none", use_dictionary=False, write_page_checksum=True)
    data = bytearray(path.read_bytes())
    assert len(data) > 5 << 20
    data[5_000_000] ^= 1
    assert "checksum" in refused(write(path, data)).lower()


@pytest.mark.parametrize("rows", [100, 700_000])
def test_a_page_with_a_negative_count_is_refused_before_polars_aborts(rows, refused, tmp_path):
    table = pa.table({"value": np.random.default_rng(0).random(rows)})
    path = tmp_path / "in.parquet"
    pq.write_table(table, path, compression="none")
    data = bytearray(path.read_bytes())
    data[data.index(b"\x4c\x15") + 2] |= 1  # The sign of the dictionary page's count.
    assert "cannot read" in refused(write(path, data))


def test_a_page_that_claims_two_gigabytes_is_refused_without_reading_it(refused, tmp_path):
    path = tmp_path / "in.parquet"
    pq.write_table(pa.table({"value": [1.0]}), path, compression="none")
    sizes = b"\x15\x10\x15\x10"  # Of the first page, unpacked and as stored.
    data = path.read_bytes().replace(sizes, b"\x15\x10\x15\xfe\xff\xff\xff\x0f", 1)
    assert "larger than the file" in refused(write(path, data))


@pytest.mark.parametrize("depth", [200, 2000])
def test_a_deeply_nested_struct_is_refused(depth, refused, tmp_path):
    column = pa.array([1])
    for _ in range(depth):
        column = pa.StructArray.from_arrays([column], ["a"])
    table = pa.table({"value": [1.0], "deep": column})
    pq.write_table(table, tmp_path / "in.parquet", store_schema=False)
    assert "nested more than 64 levels" in refused(tmp_path / "in.parquet")
    with pytest.raises(InputError, match="nested more than 64 levels"):
        rpe_fast.score(table)


FORMULAS = ["=1+1", "@SUM(A1)", "-2+3", "-5", "plain"]


def test_formulas_stay_text_in_csv_unless_asked_for_raw(tmp_path, caplog):
    frame = fleet(FORMULAS, 130).with_columns(pl.lit("+cmd").alias("=note"))
    frame.write_parquet(tmp_path / "in.parquet")
    output = tmp_path / "out.csv"
    rpe_fast.score_file(tmp_path / "in.parquet", output, threshold=0.5)
    written = pl.read_csv(output)
    assert list(written["series"][::130]) == ["'=1+1", "'@SUM(A1)", "'-2+3", "-5", "plain"]
    assert written["'=note"][0] == "'+cmd"
    assert caplog.text.count("--raw-text") == 1
    assert set(rpe_fast.events(output)["series"]) == set(FORMULAS)
    rpe_fast.score_file(tmp_path / "in.parquet", tmp_path / "raw.csv", raw_text=True)
    assert list(pl.read_csv(tmp_path / "raw.csv")["series"][::130]) == FORMULAS


def test_an_id_that_standard_output_cannot_encode_is_spelled_out(tmp_path):
    frame = fleet(["主机"], 130)
    frame[5, "value"] = None
    frame.write_parquet(tmp_path / "in.parquet")
    arguments = ["score", tmp_path / "in.parquet", "-o", tmp_path / "out.parquet"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, "-m", "rpe_fast", *arguments], env=environment, capture_output=True
    )
    assert done.returncode == 0 and rb"\u4e3b\u673a" in done.stdout
