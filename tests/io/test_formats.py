"""Every format gives the results of the same rows in Parquet, however it was saved."""

import functools
import gzip
import json
from datetime import UTC, datetime

import deltalake
import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast import InputError
from rpe_fast.io.readers import excel, json_text, registry
from rpe_fast.io.readers.interface import ReadOptions
from rpe_fast.io.readers.monitoring import exposition, influx
from rpe_fast.io.readers.source import open_source
from tests.io import exports
from tests.io.exports import BINARY, COUNT, LABELS, SERIES, TEXT, write
from tests.io.metrics import assert_same_results

FORMATS = TEXT | BINARY
LABELLED = [kind for kind in TEXT if not kind.startswith("json")]


@functools.cache
def expected():
    return rpe_fast.score(exports.table(), id=LABELS)


@pytest.fixture
def read(tmp_path):
    def frame(content, **options):
        with open_source(write(tmp_path / "export", content), ReadOptions(**options)) as source:
            return source.frame.collect()

    return frame


@pytest.mark.parametrize("kind", FORMATS)
def test_a_format_gives_the_results_of_parquet_whole_and_with_a_state(kind, tmp_path):
    def run(span, state=None):
        source = write(tmp_path / "export", FORMATS[kind](*span))
        summary = rpe_fast.score_file(source, tmp_path / "out.parquet", state)
        assert summary.series == len(SERIES)
        return pl.read_parquet(tmp_path / "out.parquet")

    assert_same_results(run((0, COUNT)), expected())
    assert rpe_fast.inspect(tmp_path / "export").height == len(SERIES)
    run((0, 110), tmp_path / "state")
    later = expected().filter(pl.int_range(pl.len()) % COUNT >= 110)
    assert_same_results(run((110, COUNT), tmp_path / "state"), later)


@pytest.mark.parametrize("output", ["out.parquet", "out.csv"])
@pytest.mark.parametrize("kind", ["prometheus", "influx", "telegraf"])
def test_events_name_a_series_by_its_labels(kind, output, tmp_path):
    value = str(list(exports.samples())[1][1][130][1])
    source = write(tmp_path / "export", TEXT[kind]().replace(value, "999"))
    rpe_fast.score_file(source, tmp_path / output)
    worst = rpe_fast.events(tmp_path / output).row(0, named=True)
    assert worst["value"] == 999 and "web 2" in worst.values() and "load" in worst.values()


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with windows line ends": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "mac line ends": lambda text: text.replace("\n", "\r"),
    "title": lambda text: "Export of the night\n\n" + text,
    "code fence": lambda text: f"```\n{text}\n```\n",
    "no last line end": lambda text: text.rstrip(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("kind", TEXT)
def test_text_is_read_as_windows_and_people_save_it(kind, read):
    text = TEXT[kind](0, 6)
    clean = read(text)
    assert clean.height == 18
    for way, saved in SAVED.items():
        assert read(saved(text)).equals(clean), way


def test_influx_is_read_as_a_spreadsheet_saves_it(read):
    text = exports.influx(0, 6)
    rows = [line.split(",") for line in text.splitlines()]
    width = max(map(len, rows))
    padded = "".join(";".join(row + [""] * (width - len(row))) + "\r\n" for row in rows)
    assert_frame_equal(read(padded.replace(".", ",")), read(text))
    lines = (line if line[:1] == "#" else line.replace(",", ";") for line in text.splitlines())
    assert_frame_equal(read("\n".join(lines)), read(text))


@pytest.mark.parametrize("kind", ["victoria", "openmetrics", "influx", "json lines"])
def test_lines_are_read_alike_in_small_blocks(kind, read, monkeypatch):
    text = TEXT[kind](0, 5)
    clean = read(text)
    monkeypatch.setattr(json_text, "BLOCK_BYTES", 200)
    monkeypatch.setattr(exposition, "_BLOCK_BYTES", 200)
    monkeypatch.setattr(influx, "_BLOCK_BYTES", 200)
    assert_frame_equal(read(text), clean)


@pytest.mark.parametrize("kind", ["prometheus", "influx", "telegraf"])
def test_a_state_carries_on_as_labels_come_and_go(kind, tmp_path):
    def run(*span):
        source = write(tmp_path / "export", TEXT[kind](*span))
        rpe_fast.score_file(source, tmp_path / "out.parquet", tmp_path / "state")
        return pl.read_parquet(tmp_path / "out.parquet")

    run(0, 110, SERIES[:2])
    assert_same_results(run(110, 120, SERIES)[:10], expected()[110:120])
    assert_same_results(run(120, COUNT, SERIES[:2])[:20], expected()[120:COUNT])


def test_labels_are_unescaped_and_never_clash_with_the_results(read):
    frame = read(
        'a{path="C:\\\\x \\"y\\"\\n, } # z",status="200",} NaN 1700000000000\n'
        '{"a.b", "c d"="\\u00e9", empty=""}\t+Inf   1700000001000\n'
        'a_total 1e3 1700000002500 # {trace_id="x"} 1 1700000002.4\n'
    )
    assert frame.drop("timestamp", "value").to_dict(as_series=False) == {
        "__name__": ["a", "a.b", "a_total"],
        "c d": [None, "é", None],
        "path": ['C:\\x "y"\n, } # z', None, None],
        "label_status": ["200", None, None],
    }
    assert str(frame["value"].to_list()) == "[nan, inf, 1000.0]"
    assert frame["timestamp"][2] == datetime(2023, 11, 14, 22, 13, 22, 500_000, UTC)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("# TYPE a gauge\na 1 60\na 2 120\n# EOF\n", [60, 120]),
        ('{__name__="a"} 1 60000\n{__name__="a"} 2 120000\n', [60, 120]),
        ("web.load 1 1700000000\nweb.load 2 1700000060\n", [1_700_000_000, 1_700_000_060]),
        ('[{"metric": {}, "values": [[60, "1"], [120, "2"]]}]', [60, 120]),
        ('{"metric": {"a": "b"}, "value": [60, "1"]}\n{"metric": {}, "value": [9, "2"]}', [60, 9]),
    ],
)
def test_timestamps_are_in_each_format_s_own_unit(text, seconds, read):
    frame = read(text)
    assert (frame["timestamp"].dt.epoch("s").to_list(), list(frame["value"])) == (seconds, [1, 2])


@pytest.mark.parametrize("series", ['up{job="a"}', '{"job":"a"}'])
@pytest.mark.parametrize("time", ["1700000000", "2024-01-31T10:00"])
@pytest.mark.parametrize("separator", "\t ")
def test_a_table_whose_first_cell_holds_labels_stays_a_table(series, time, separator, read):
    text = "series time value\n" + f"{series} {time} 5\n" * 3
    frame = read(text.replace(" ", separator))
    assert frame.drop("time").rows() == [(series, 5)] * 3


def test_a_label_that_polars_would_take_for_a_pattern_is_renamed(read):
    frame = read('{"metric": {"^a$": "x", "": "y"}, "values": [[1, "2"]]}')
    assert frame.columns == ["label_", "label_^a$", "timestamp", "value"]


def test_what_a_reader_leaves_out_is_named(read, caplog):
    histogram = {"metric": {"__name__": "wait"}, "histograms": [[1, {"count": "1"}]]}
    answer = json.loads(exports.prometheus(0, 2)) | {"warnings": ["a shard was down"]}
    answer["data"]["result"].append(histogram)
    assert read(json.dumps(answer)).height == 6
    assert (
        read(exports.promtool(0, 2) + '{__name__="size"} {count:1, sum:2} 1700000000\n').height == 6
    )
    words = exports.influx(0, 2, SERIES[2:]).replace("double", "string")
    assert read(exports.influx(0, 2, SERIES[:2]) + words).height == 4
    for name in ("wait", "a shard was down", "size", "'errors'"):
        assert name in caplog.text


def test_pivoted_influx_has_a_series_for_each_field_and_tag(command, tmp_path):
    heading = (
        "#datatype,string,long,dateTime:RFC3339,string,double,long,string\n"
        "#group,false,false,false,true,false,false,false\n"
        ",result,table,_time,cpu,idle,tasks,remark\n"
    )
    rows = (f",r,0,2024-01-01T00:0{at}:00Z,{cpu},1.5,{at},x\n" for at in range(3) for cpu in "01")
    summary = command(write(tmp_path / "export", heading + "".join(rows))).summary
    assert summary["columns"] == {
        "ids": ["result", "cpu"],
        "time": "_time",
        "values": ["idle", "tasks"],
    }


def test_json_loses_no_value_to_a_type(read, monkeypatch):
    monkeypatch.setattr(json_text, "BLOCK_BYTES", 10)
    rows = [
        {"id": 2**53 + 1, "value": 1, "state": 1, "more": [1]},
        {"id": 0.5, "value": 2.5, "state": "unavailable", "late": {"a": True}},
    ]
    assert read("".join(json.dumps(row) + "\n" for row in rows)).rows() == [
        ("9007199254740993", 1.0, "1", "[1]", None),
        ("0.5", 2.5, "unavailable", None, True),
    ]
    assert read('{"meta": 1, "data": [{"value": 1}, {"value": NaN}]}').shape == (2, 1)


def test_a_workbook_keeps_every_digit_and_names_the_sheets_left_out(read, tmp_path, caplog):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        book.add_worksheet("Cover").write_column("A1", ["value", 7])
        sheet = book.add_worksheet("Data")
        sheet.write("A1", "Load by host")
        sheet.write_column("A3", ["series", "007", "007", "007"])
        sheet.write_column("B3", ["value", 1e-12, 0.1234567890123456, 3])
    content = (tmp_path / "book.xlsx").read_bytes()
    assert read(content).rows() == [("007", 1e-12), ("007", 0.1234567890123456), ("007", 3.0)]
    assert "left out 'Cover'" in caplog.text
    rpe_fast.score_file(tmp_path / "book.xlsx", tmp_path / "out.parquet", sheet="Cover")
    assert pl.read_parquet(tmp_path / "out.parquet")["value"].to_list() == [7]
    with pytest.raises(InputError, match=r"no sheet 'data'.*'Cover', 'Data'"):
        read(content, sheet="data")


def test_a_stray_cell_far_down_a_sheet_is_refused_before_it_fills_memory(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "value")
        sheet.write("XFD1048576", 1)
    with pytest.raises(InputError, match="1,048,576 rows and 16,384 columns"):
        read((tmp_path / "book.xlsx").read_bytes())


def test_a_delta_table_is_read_without_its_deleted_rows(scored, refused, tmp_path):
    table, state = tmp_path / "table", tmp_path / "state"
    gone = exports.table().with_columns(job=pl.lit("gone"))
    pl.concat([exports.table(0, 110), gone]).write_delta(table)
    deltalake.DeltaTable(table).delete("job = 'gone'")
    assert scored(table, "--state", state).height == 330
    exports.table(110, COUNT).write_delta(table, mode="append")
    order = [*LABELS, "timestamp"]
    assert_same_results(scored(table).sort(order), expected().sort(order))
    new = scored(table, "--state", state).filter(pl.col("status") != "stale")
    assert_same_results(new.sort(order), expected().join(new, "timestamp", how="semi").sort(order))
    for inside in (table / "*.parquet", next(table.glob("*.parquet")), tmp_path):
        assert f"{table} is a Delta table" in refused(inside)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setattr(registry.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'rpe-fast\[excel\]'"):
        read(exports.workbook(0, 2))


def test_a_whole_document_has_a_limit_and_lines_have_none(read, monkeypatch):
    monkeypatch.setattr(json_text, "MAX_DOCUMENT", 1000)
    monkeypatch.setattr(json_text, "BLOCK_BYTES", 500)
    monkeypatch.setattr(excel, "MAX_BYTES", 1000)
    assert read(exports.json_lines(0, 20)).height == 60
    for content in (exports.json_array(), exports.prometheus(indent=1), exports.workbook(0, 2)):
        with pytest.raises(InputError, match="limit"):
            read(content)


def test_a_folder_of_exports_is_one_data_set(scored, tmp_path):
    write(tmp_path / "1.json", exports.prometheus(0, 50))
    write(tmp_path / "2.jsonl", exports.victoria(50, COUNT))
    order = [*LABELS, "timestamp"]
    assert_same_results(scored(tmp_path).sort(order), expected().sort(order))


REFUSALS = {
    "query that failed .too slow": '{"status":"error","errorType":"x","error":"too slow"}',
    "something other than series": '{"data":{"resultType":"scalar","result":[1,"2"]}}',
    "not pairs of a time and a number": '{"metric":{},"values":[1,2],"timestamps":[1]}',
    "line 1, is not valid JSON": exports.prometheus(0, 5)[:-40],
    "line 15, is not valid JSON": exports.json_lines(0, 5)[:-9],
    "ends within an array": exports.json_array(0, 5)[:-1],
    "ends within a sample": exports.promtool(0, 5)[:-4],
    "line 2, is not a sample": 'a{b="c"} 1 2\na{b="c} 1 3\n',
    "no timestamps": '# TYPE a gauge\na{b="c d"} 1\n',
    "nested more than 64": '{"a":' * 5000 + "1" + "}" * 5000,
    "orient='records'": exports.table().to_pandas().to_json(date_format="iso"),
    "query that failed: ,no bucket": "#datatype,string,string\n,error,reference\n,no bucket,9\n",
    "line protocol.*influx query": "cpu,host=a idle=1 1700000000\n" * 3,
    "OTLP JSON": '{"resourceMetrics": []}',
    "Graphite": '[{"target": "a", "datapoints": [[1, 2]]}]',
    "Avro file.*read_avro": b"Obj\x01\x04",
    "old or encrypted Excel.*xlsx": b"\xd0\xcf\x11\xe0\xa1",
    "cannot read": exports.feather()[:-200],
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_read_is_refused_with_its_cause(message, read):
    with pytest.raises(InputError, match=message):
        read(REFUSALS[message])
