"""Globs, folders, and files that are not what they seem."""

import io
import os
import threading

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast.io.readers.source import open_source
from tests.io.metrics import assert_same_results, fleet

FLEET = fleet()


def write(frame, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    frame.write_csv(path) if path.suffix == ".csv" else frame.write_parquet(path)
    return path


def read(source):
    with open_source(source) as opened:
        return opened.frame.collect()


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_a_glob_a_folder_and_a_list_are_one_data_set_in_natural_order(scored, tmp_path, suffix):
    parts = enumerate(FLEET.iter_slices(90))
    paths = [write(part, tmp_path / f"part-{number}{suffix}") for number, part in parts]
    for inputs in ([tmp_path], [tmp_path / f"*{suffix}"], [tmp_path / "**"], [*paths, paths[0]]):
        assert_frame_equal(scored(*inputs), rpe_fast.score(FLEET))


@pytest.mark.parametrize("name", ["part-0-c000.snappy.parquet", "000000_0", "data_0.parquet"])
def test_folders_as_spark_hive_and_duckdb_leave_them(scored, tmp_path, name):
    spellings = {"a": "eu%2Fwest 1", "b": "007", "c": "__HIVE_DEFAULT_PARTITION__"}
    frame = FLEET.with_columns(day=pl.col("timestamp").dt.date(), shard=pl.lit(3, pl.Int64))
    for (series, day), part in frame.group_by("series", "day"):
        folder = tmp_path / f"series={spellings[series]}" / f"day={day}" / "shard=3"
        write(part.select("timestamp", "value"), folder / name)
        (folder / f".{name}.crc").write_bytes(b"crc")
    (tmp_path / "_SUCCESS").touch()
    write(FLEET, tmp_path / "_temporary" / "0" / name)
    frame = frame.with_columns(pl.col("series").replace({"a": "eu/west 1", "b": "007", "c": None}))
    for source in (tmp_path, tmp_path / "series=*" / "*" / "*" / "*"):
        result = scored(source).sort("series", "timestamp")
        expected = rpe_fast.score(frame).sort("series", "timestamp")
        assert_frame_equal(result, expected, check_column_order=False)


def test_partition_values_that_a_number_would_respell_stay_text(tmp_path):
    for month in ("01", "10"):
        write(FLEET[:1], tmp_path / f"month={month}" / "0.parquet")
    assert read(tmp_path)["month"].to_list() == ["01", "10"]


def test_hundreds_of_partitions_each_keep_their_value(tmp_path):
    for number in range(300):
        write(FLEET[number, ["value"]], tmp_path / "é %41" / f"row={number}" / "0.parquet")
    (tmp_path / "link").symlink_to(tmp_path / "é %41")
    for source in (tmp_path / "é %41", tmp_path / "link" / ".." / "link"):
        assert read(source).rows() == list(zip(FLEET["value"][:300], range(300), strict=True))


def test_folders_as_polars_and_pyarrow_write_them(scored, tmp_path):
    FLEET.write_parquet(tmp_path / "polars", partition_by="series")
    pq.write_to_dataset(FLEET.to_arrow(), tmp_path / "arrow", ["series"])
    for name in ("polars", "arrow"):
        assert_frame_equal(scored(tmp_path / name), rpe_fast.score(FLEET), check_column_order=False)


def test_a_table_that_evolved_is_joined(command, tmp_path):
    frame = FLEET.with_columns((pl.col("value") * 99).round())
    old = frame[:400].cast({"value": pl.Int32, "timestamp": pl.Datetime("ms")})
    write(old.cast({"series": pl.Categorical}), tmp_path / "1.parquet")
    write(frame.clear().with_columns(value=None), tmp_path / "2.parquet")
    write(frame[400:].select("value", "timestamp", "series", note=1), tmp_path / "3.parquet")
    result = command(tmp_path)
    assert_same_results(result.frame, rpe_fast.score(frame))
    assert "1.parquet has no 'note'" in result.errors


def test_files_whose_types_disagree_are_both_named(refused, tmp_path):
    write(FLEET, tmp_path / "1.parquet")
    write(FLEET.with_columns(pl.col("timestamp").dt.epoch()), tmp_path / "2.parquet")
    message = refused(tmp_path)
    assert all(word in message for word in ("'timestamp'", "1.parquet", "2.parquet"))


@pytest.mark.parametrize("name", ["a[1].parquet", "a*b?.parquet", "é 日本%20.PARQUET", "no-suffix"])
def test_odd_file_names_are_taken_literally(tmp_path, name):
    assert_frame_equal(read(write(FLEET, tmp_path / name)), FLEET)
    assert_frame_equal(read((tmp_path / name).as_uri()), FLEET)


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=[FLEET.write_csv()], daemon=True)
    writer.start()
    assert_frame_equal(read(pipe), FLEET)


DAMAGE = {
    "truncated": lambda data: data[:-100],
    "empty": lambda data: b"",
    "not a Parquet file": lambda data: FLEET.write_csv().encode(),
    "cannot read": lambda data: data[:4] + bytes(3000) + data[3004:],
}


@pytest.mark.parametrize("cause", DAMAGE)
@pytest.mark.parametrize("position", [0, 11])
def test_a_damaged_file_among_sound_ones_is_named(refused, tmp_path, cause, position):
    paths = [write(fleet([str(n)], 500), tmp_path / f"part-{n}.parquet") for n in range(12)]
    paths[position].write_bytes(DAMAGE[cause](paths[position].read_bytes()))
    message = refused(tmp_path)
    assert paths[position].name in message and cause in message


def test_a_footer_that_miscounts_its_rows_loses_none(refused, tmp_path):
    data = write(FLEET[:40], tmp_path / "a.parquet").read_bytes()
    footer = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    forty, eleven = b"\x16\x50\x19", b"\x16\x16\x19"  # the total, before the list of row groups
    (tmp_path / "a.parquet").write_bytes(data[:footer] + data[footer:].replace(forty, eleven, 1))
    assert "both 11 and 40 rows" in refused(tmp_path / "a.parquet")
    unset = data[footer:].replace(forty, b"\x16\x00\x19", 1)
    (tmp_path / "a.parquet").write_bytes(data[:footer] + unset)
    assert_frame_equal(read(tmp_path / "a.parquet"), FLEET[:40])


def test_a_page_that_would_abort_polars_is_refused(refused, tmp_path):
    buffer = io.BytesIO()
    pl.DataFrame({"value": [0.5, None] * 20}).write_parquet(buffer, compression="uncompressed")
    forty, negative = b"\x2c\x15\x50", b"\x2c\x15\x51"  # the count in a data page's header
    (tmp_path / "a.parquet").write_bytes(buffer.getvalue().replace(forty, negative, 1))
    assert "negative number of values" in refused(tmp_path / "a.parquet")


def test_a_page_that_fails_its_checksum_is_refused(refused, tmp_path):
    path = tmp_path / "a.parquet"
    pq.write_table(FLEET.to_arrow(), path, compression="none", write_page_checksum=True)
    assert_frame_equal(read(path), FLEET)
    path.write_bytes(
        path.read_bytes().replace(FLEET["value"][500:502].to_numpy().tobytes(), bytes(16))
    )
    assert "checksum" in refused(path)


def test_parquet_named_as_csv_is_refused(refused, tmp_path):
    FLEET.write_parquet(tmp_path / "a.csv")
    assert "a.csv is Parquet" in refused(tmp_path / "a.csv")


def test_inputs_that_hold_nothing_to_read_are_refused(refused, tmp_path):
    assert "no such file" in refused(tmp_path / "absent.parquet")
    assert "no file matches" in refused(tmp_path / "*.parquet")
    assert "holds no Parquet or CSV" in refused(tmp_path)
    write(FLEET, tmp_path / "0.parquet")
    (tmp_path / "_delta_log").mkdir()
    assert "Delta" in refused(tmp_path)


def test_files_of_another_kind_are_left_out_aloud(command, tmp_path):
    write(FLEET, tmp_path / "0.parquet")
    (tmp_path / "README.md").write_text("Metrics")
    result = command(tmp_path)
    assert result.frame.height == FLEET.height and "README.md" in result.errors


@pytest.mark.parametrize(
    "kind", [pa.timestamp("s"), pa.timestamp("us", "+05:30"), pa.timestamp("ns", "Etc/GMT+3")]
)
@pytest.mark.parametrize("int96", [False, True])
def test_times_as_other_writers_store_them(scored, tmp_path, kind, int96):
    table = FLEET.to_arrow()
    table = table.set_column(1, "timestamp", table["timestamp"].cast(kind))
    pq.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=int96)
    result = scored(tmp_path / "a.parquet", "--timezone", "UTC")
    assert_same_results(result, rpe_fast.score(FLEET))
    assert result["timestamp"].dt.epoch("s").equals(FLEET["timestamp"].dt.epoch("s"))


def test_temporary_files_go_when_the_source_closes(tmp_path):
    path = write(FLEET, tmp_path / "in" / "a.csv")
    (scratch := tmp_path / "scratch").mkdir()
    with open_source(path, scratch=scratch):
        assert list(scratch.iterdir())
    path.write_text(path.read_text() + '"')
    with pytest.raises(rpe_fast.InputError):
        open_source(path, scratch=scratch)
    assert not list(scratch.iterdir())
