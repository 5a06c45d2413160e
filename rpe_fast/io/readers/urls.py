"""Parquet in an object store or on a web server, which Polars fetches with its own credentials."""

import re

import polars as pl

from rpe_fast.errors import InputError
from rpe_fast.io.readers.parquet import READ_ERRORS, without_secrets
from rpe_fast.io.readers.paths import CSV_NAME


def scan_url(url: str) -> pl.LazyFrame:
    """One object, a glob, or every object under a prefix."""
    if url.startswith("http") or re.search(r"[/*]$|\.\w+$", url):
        return _scan(url)
    try:
        return _scan(url + "/")
    except InputError:
        return _scan(url)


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
