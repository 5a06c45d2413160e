"""The format of an output, by its name."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

from rpe_fast.errors import InputError

Compression = Literal["uncompressed", "gzip", "zstd"]
_SEPARATORS = {".csv": ",", ".tsv": "\t", ".tab": "\t", ".psv": "|"}
_COMPRESSIONS: dict[str, Compression] = {".gz": "gzip", ".zst": "zstd"}
_NOT_WRITTEN = re.compile(
    r"\.((nd|geo)?json|jsonl|txt|text|dat|md|xml|ya?ml|html?|pdf|png|svg|xls[xmb]?|ods"
    r"|arrows?|feather|ipc|orc|avro|h5|hdf5?|nc|np[yz]|pkl|pickle|mat|rds|dta|sav"
    r"|sql|db|sqlite3?|duckdb|gz|gzip|bz2|xz|lzma|zstd?|lz4|br|zip|7z|tar|tgz)"
)


class Csv(NamedTuple):
    """How a text output is written."""

    separator: str
    compression: Compression


def csv_format(path: Path) -> Csv | None:
    """None where the output is Parquet. A name that promises anything else is refused."""
    name = Path(path.name.lower())
    compression = _COMPRESSIONS.get(name.suffix, "uncompressed")
    ending = Path(name.stem).suffix if name.suffix in _COMPRESSIONS else name.suffix
    if ending in _SEPARATORS:
        return Csv(_SEPARATORS[ending], compression)
    if _NOT_WRITTEN.fullmatch(name.suffix):
        raise InputError(
            f"cannot write {path.name} in the format that its name says: end it in .parquet, "
            ".csv, .tsv, .csv.gz or .csv.zst"
        )
    return None
