"""Formats that are known but not read, each with the way to convert it."""

import re
from pathlib import Path

from rpe_fast.errors import InputError

_EXPORT = "export it as CSV or Parquet"
_SAVE = "save it as .xlsx or CSV"
_RECORDS = "write it as JSON lines with one object for each sample, for example with jq"
_BY_BYTES = {
    b"\xd0\xcf\x11\xe0": ("an old or encrypted Excel workbook", _SAVE),
    b"Obj\x01": ("an Avro file", "convert it with polars.read_avro(...).write_parquet(...)"),
    b"ORC\n": ("an ORC file", "convert it with pyarrow.orc.read_table and pyarrow.parquet"),
    b"FEA1": ("a Feather file of version 1", "write it again with version=2"),
    b"ARROW1": ("a compressed Arrow file", "unpack it first"),
    b"PAR1\x15": ("a compressed Parquet file", "unpack it first"),
    b"SQLite format": ("an SQLite database", "export a table with sqlite3 -csv -header"),
    b"RRD\x00": ("an RRDtool database", "export it as text with rrdtool fetch"),
    b"\x89HDF": ("an HDF5 file", "convert it with pandas.read_hdf(...).to_parquet(...)"),
    b"\x93NUMPY": ("a NumPy array", "load it and pass it to rpe_fast.residuals"),
    b"\x85\xbd\x40\xdd": ("a chunk of Prometheus' storage", "export it with promtool tsdb dump"),
    b"\xba\xaa\xd7\x00": ("an index of Prometheus' storage", "export it with promtool tsdb dump"),
    b"%PDF-": ("a PDF file", _EXPORT),
}
_BY_TEXT = {
    r"(?i)\A\s*<(!doctype|html|\?xml|table)": ("a web page or XML", _EXPORT),
    r'\A\s*\{\s*"resource_?[mM]etrics"': (
        "OpenTelemetry's OTLP JSON",
        "export it through the Collector's Prometheus or ClickHouse exporter",
    ),
    r'\A\s*[\[{](?s:.{0,2000})"(datapoints|pointlist|dps)"\s*:\s*[\[{]': (
        "the JSON of Graphite, Datadog or OpenTSDB",
        f"ask for CSV, or {_RECORDS}",
    ),
    r'\A\s*\{\s*"MetricDataResults"': ("CloudWatch's JSON", f"download it as CSV, or {_RECORDS}"),
    r'\A\s*\{\s*"results"\s*:\s*\[\s*\{\s*"statement_id"': (
        "InfluxQL's JSON",
        "query with influx -format csv",
    ),
    r"\A(#.*\n|\n)*([\w.-]+(,[\w.-]+=(\\.|[^\s,\\])+)* [\w.-]+=\S.* \d{10,19}\n){2}": (
        "InfluxDB's line protocol",
        "export it as annotated CSV with influx query --raw",
    ),
}
_CONTROL = re.compile(r"[\x00\x02-\x08\x0e-\x1a\x1c-\x1e]")
_START_CHARACTERS = 4096


def wrong_format(name: Path, kind: str, advice: str = _EXPORT) -> InputError:
    """The refusal of a file in a format that is not read."""
    return InputError(f"{name} is {kind}, which rpe-fast does not read: {advice}")


def check_known(name: Path, start: bytes, text: str) -> None:
    """Refuse a file that starts with these bytes, or this text, if no reader could read it."""
    for magic, (kind, advice) in _BY_BYTES.items():
        if start.startswith(magic):
            raise wrong_format(name, kind, advice)
    text = text[:_START_CHARACTERS]
    if len(_CONTROL.findall(text)) > 1 + len(text) // 20:
        raise wrong_format(name, "binary data")
    for pattern, (kind, advice) in _BY_TEXT.items():
        if re.search(pattern, text):
            raise wrong_format(name, kind, advice)
