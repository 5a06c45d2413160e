"""Parquet in an object store or on a web server, which Polars fetches with its own credentials."""

import re

import polars as pl

from rpe_fast.errors import InputError
from rpe_fast.io.readers.parquet import READ_ERRORS, without_secrets
from rpe_fast.io.readers.paths import CSV_NAME, PARQUET_NAME


def scan_url(url: str) -> pl.LazyFrame:
    """One object, a glob, or every object under a prefix."""
    if not url.startswith("http"):
        _check_is_no_table(url)
    if url.startswith("http") or re.search(r"[/*]$|\.\w+$", url):
        return _scan(url)
    try:
        return _scan(url + "/")
    except InputError:
        return _scan(url)


def _check_is_no_table(url: str) -> None:
    """Refuse a prefix or a glob within a Delta table, whose files include deleted rows."""
    if "*" not in url and PARQUET_NAME.fullmatch(url):
        return
    root = re.sub(r"/[^/]*[*=].*", "", url).rstrip("/")
    try:
        pl.scan_ndjson(f"{root}/_delta_log/*.json", infer_schema_length=1).collect_schema()
    except READ_ERRORS:
        return
    raise InputError(
        f"{without_secrets(root)} is a Delta table, whose files include deleted rows: read it "
        "with polars.scan_delta and pass the frame to rpe_fast.score"
    )


def _scan(url: str) -> pl.LazyFrame:
    name = without_secrets(url)
    if CSV_NAME.fullmatch(name):
        raise InputError(f"{name}: only Parquet is read from a URL: download the CSV file first")
    try:
        frame = pl.scan_parquet(
            url,
            glob=not url.startswith("http"),
            hive_partitioning=name.endswith("/") or "*" in name,
            hidden_file_prefix=["_", "."],
        )
        frame.collect_schema()
    except READ_ERRORS as error:
        cause = without_secrets(" ".join(str(error).split()))[:300]
        raise InputError(
            f"cannot read {name} ({cause}): check the URL and the credentials"
        ) from None
    return frame
