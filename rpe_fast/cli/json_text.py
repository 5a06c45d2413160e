"""A table as JSON for standard output."""

import json
import re

import polars as pl


def json_text(table: pl.DataFrame) -> str:
    """An array of objects in ASCII, which no terminal obeys, with times as ISO 8601 text."""
    times = pl.selectors.temporal().dt.to_string("iso:strict")
    text = table.with_columns(times, pl.selectors.binary().bin.encode("hex")).write_json()
    return re.sub("[^ -~]+", lambda found: json.dumps(found[0])[1:-1], text)
