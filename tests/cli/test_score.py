"""`rpe-fast score`: what it prints, what it writes, and what it refuses."""

import json
import os
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rpe_fast
from rpe_fast import cli
from rpe_fast.io.metadata import read_metadata
from rpe_fast.support import progress
from tests.pipeline.fleets import assert_same, fleet, names_in, start_python

FLEET = fleet()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FLEET.write_parquet("in.parquet")
    return tmp_path


def score(*arguments):
    return cli.run(["score", *arguments])


def test_it_writes_every_row_and_sums_up(capsys):
    assert score("in.parquet", "-o", "out.parquet") == 0
    assert_same(pl.read_parquet("out.parquet"), rpe_fast.score(FLEET))
    text = capsys.readouterr().out
    for fact in (f"{FLEET.height:,} rows in 6 series", "flagged", "(warmup)", "rows a second"):
        assert fact in text


def test_json_is_all_that_reaches_standard_output(capsys, monkeypatch):
    monkeypatch.setattr(progress, "IN_LOG", (0, 0))
    assert score("in.parquet", "-o", "out.parquet", "--json", "--state", "state") == 0
    printed, output = capsys.readouterr(), pl.read_parquet("out.parquet")
    summary = json.loads(printed.out)
    assert (summary["rows"], summary["series"], summary["state"]["started"]) == (FLEET.height, 6, 6)
    assert summary["flagged"] == output["is_anomaly"].sum()
    assert summary["unscored"]["missing"] == (output["status"] == "missing").sum()
    assert "Scoring: 100%" in printed.err
    assert score("in.parquet", "-o", "out.parquet", "--quiet") == 0
    assert capsys.readouterr().err == ""


def test_the_metadata_records_version_columns_and_options():
    assert score("in.parquet", "-o", "out.parquet", "--preset", "paper", "--window", "12") == 0
    record = read_metadata("out.parquet")
    assert (record["version"], record["preset"]) == (rpe_fast.__version__, "paper")
    assert record["options"] == rpe_fast.Options.from_preset("paper", window=12).as_dict()
    assert (record["columns"]["ids"], record["columns"]["time"]) == (["series"], "timestamp")


def test_other_readers_see_the_inputs_types_and_can_filter_on_ids():
    assert score("in.parquet", "-o", "out.parquet") == 0
    written, given = pq.read_schema("out.parquet"), pq.read_schema("in.parquet")
    assert written.types[:3] == given.types
    for name, count in FLEET["series"].value_counts().rows():
        assert pq.read_table("out.parquet", filters=[("series", "=", name)]).num_rows == count
        assert pl.scan_parquet("out.parquet").filter(series=name).collect().height == count


def test_an_output_named_csv_is_csv():
    assert score("in.parquet", "-o", "out.csv") == 0
    whole = rpe_fast.score(FLEET)
    assert_same(pl.read_csv("out.csv", schema=whole.schema), whole)


@pytest.mark.parametrize(
    ("name", "separator", "codec"),
    [("o.csv.gz", ",", "gzip"), ("O.TSV", "\t", None), ("o.1.psv.zst", "|", "zstd")],
)
def test_an_output_is_separated_and_compressed_as_its_name_says(name, separator, codec):
    assert score("in.parquet", "-o", name) == 0
    with pa.input_stream(name, compression=codec) as stream:
        text = stream.read()
    whole = rpe_fast.score(FLEET)
    assert text.startswith(separator.join(whole.columns).encode())
    assert_same(pl.read_csv(text, separator=separator, schema=whole.schema), whole)


@pytest.mark.parametrize("name", ["o.json", "o.XLSX", "o.csv.bz2", "o.gz", "o.parquet.zip"])
def test_an_output_named_as_a_format_that_is_not_written_is_refused(name, folder, capsys):
    assert score("in.parquet", "-o", name) == 2
    assert "end it in .parquet" in capsys.readouterr().err
    assert names_in(folder) == ["in.parquet"]


def test_no_rows_give_an_empty_output_with_the_right_columns():
    FLEET.clear().write_parquet("in.parquet")
    assert score("in.parquet", "-o", "out.parquet", "--state", "state") == 0
    assert_same(pl.read_parquet("out.parquet"), rpe_fast.score(FLEET).clear())


def test_an_old_output_keeps_its_permissions_and_links(folder):
    (folder / "real.parquet").touch(0o640)
    (folder / "out.parquet").symlink_to("real.parquet")
    assert score("in.parquet", "-o", "out.parquet") == 0
    assert (folder / "out.parquet").is_symlink()
    assert (folder / "real.parquet").stat().st_mode & 0o777 == 0o640
    assert pl.read_parquet("real.parquet").height == FLEET.height


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.parquet -o out", "absent.parquet"),
        ("in.parquet", "Missing option '-o'"),
        ("in.parquet -o out --value cpu", "no column 'cpu'"),
        ("in.parquet -o out --windw 5", "--window"),
        ("in.parquet -o out --window 1000000000", "--window"),
        ("in.parquet -o out --window 10 --max-outliers 10", "--max-outliers"),
        ("in.parquet -o out --threads 0", "--threads"),
        ("in.parquet -o out --memory lots", "--memory"),
        ("in.parquet -o out --expire-after 3d", "add --state"),
        ("in.parquet -o ./in.parquet", "also an input"),
        ("in.parquet -o link.parquet", "also an input"),
        ("in.parquet -o hard.parquet", "also an input"),
        ("in.parquet -o out --state in.parquet", "also an input"),
        ("in.parquet -o out --state out", "also the output"),
        ("in.parquet -o out --state .", "is a folder"),
        ("in.parquet -o .", "is a folder"),
        ("in.parquet -o new/", "is a folder"),
        ("in.parquet -o absent/out", "is absent"),
        ("in.parquet -o -", "standard output"),
    ],
)
def test_a_fault_is_one_message_and_status_2(folder, capsys, arguments, cause):
    os.symlink("in.parquet", "link.parquet")
    os.link("in.parquet", "hard.parquet")
    assert score(*arguments.split()) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and printed.err.count("\n") == 1 and cause in printed.err
    assert names_in(folder) == ["hard.parquet", "in.parquet", "link.parquet"]
    assert_same(pl.read_parquet("in.parquet"), FLEET)


def test_an_input_that_changes_during_the_run_is_refused(monkeypatch, capsys):
    monkeypatch.setattr(progress.Progress, "add", lambda *_: os.utime("in.parquet", (0, 0)))
    assert score("in.parquet", "-o", "out.parquet") == 2
    assert "changed while" in capsys.readouterr().err


def test_several_threads_can_score_files_at_once(small_budget):
    names = [f"out{number}.parquet" for number in range(8)]
    with small_budget(10**6), ThreadPoolExecutor(len(names)) as pool:
        list(pool.map(lambda name: rpe_fast.score_file("in.parquet", name), names))
    for name in names:
        assert_same(pl.read_parquet(name), rpe_fast.score(FLEET))


def test_a_second_run_compiles_nothing_and_imports_nothing_heavy():
    assert score("in.parquet", "-o", "out.parquet") == 0
    arguments = ("score", "in.parquet", "-o", "out.parquet", "--threads", "1")
    process = start_python("-X", "importtime", "-m", "rpe_fast", *arguments)
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 0 and "Compiling" not in errors
    imported = {line.rpartition("|")[2].strip() for line in errors.splitlines()}
    assert "polars" in imported
    assert not imported & {
        "pandas",
        "pyarrow",
        "distributed",
        "plotly",
        "jinja2",
        "fractions",
        "shlex",
    }


@pytest.mark.parametrize("name", ["nab", "ms_cloud", "smd", "asd"])
def test_real_sets_score_with_no_column_flags(data_folder, name):
    assert score(str(data_folder / f"{name}.parquet"), "-o", "out.parquet") == 0
    output = pl.read_parquet("out.parquet")
    assert_same(output, rpe_fast.score(pl.read_parquet(data_folder / f"{name}.parquet")))
    place = pl.col("timestamp").rank("dense").over("series")
    due = output.filter(place > rpe_fast.Options.from_preset().warmup, pl.col("value").is_finite())
    assert due["residual"].is_finite().sum() == due.height > 0
