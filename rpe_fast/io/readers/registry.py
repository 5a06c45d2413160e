"""The formats that are read, and how each is recognised.

A reader is a module with a function `read(files: Files, context: ReadContext) -> Reading`. It gets
all the files of its format at once, and is imported only when there is one.
"""

import functools
import importlib
import importlib.util
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from rpe_fast.errors import InputError
from rpe_fast.io.readers.interface import Files, ReadContext, Reading
from rpe_fast.io.readers.paths import CSV_NAME, PARQUET_NAME

# Up to ten lines of titles may come before the first line that shows a format.
_TITLES = r"\A(?:.*\n){0,10}?[ \t]*"
# Below a title, JSON must fill its line, or it may be the first cell of a table's row.
JSON_START = (
    rf"(?:\A\s*|{_TITLES}(?=.*(?:[][{{}},][ \t]*\n|\Z)))"
    r'(?P<start>\{\s*["}]|\[\s*(?:\{\s*["}]|\]\s*\Z))'
)
_SERIES_JSON = (
    r'"resultType"\s*:|"status"\s*:\s*"error"\s*,\s*"errorType"|^\{\s*"(values|timestamps)"\s*:\s*\['
    r'|"metric"\s*:\s*\{(?:[^"}]|"(?:[^"\\]|\\.)*+")*+\}\s*,\s*"(values?|timestamps|histograms?)"\s*:\s*\['
)
# A value, and not the time that would follow a series' name in a table.
_VALUE = r"(?!\d{4}-|\d{10}(?:\d{3})?(?:\.\d+)? (?!\d{10}))[-+\dNI][-+.\w]*"
_EXPOSITION = (
    r"(?m)^[ \t]*# (?:TYPE \S+ [a-z]+|EOF)[ \t]*$"
    rf'|^[ \t]*[\w:]*\{{\s*(?:\w+\s*=\s*)?".*\}} +{_VALUE}(?:\s|\Z)'
    rf"|\A(?:[a-zA-Z_:][\w:.-]* {_VALUE} \d{{10}}(?:\d{{3}}|\.\d+)?\n)+.*\Z"
)
_INFLUX = _TITLES + (
    r'"?(?:#datatype[ ,;\t"]|#group"?[,;\t] ?"?(?i:true|false)'
    r'|"?[,;\t] ?"?result"?[,;\t] ?"?table\b)'
)


@dataclass
class Sample:
    """An input's name, the file or folder with its content, and how that starts."""

    name: Path
    path: Path
    encoding: str | None

    @functools.cached_property
    def start(self) -> bytes:
        """The first few bytes."""
        with self.path.open("rb") as stream:
            if start := stream.read(8):
                return start
        raise InputError(f"{self.name} is empty (0 bytes): write or copy it again")

    @functools.cached_property
    def text(self) -> str:
        """The first lines, unpacked and decoded. Refuses the formats that no reader takes."""
        from rpe_fast.io.readers.text import first_text

        return first_text(self.name, self.path, self.encoding)

    def shows(self, *patterns: str) -> bool:
        """Whether the first lines match all of these patterns."""
        return all(re.search(pattern, self.text) for pattern in patterns)


class Reader(NamedTuple):
    """The name of a module in this package, and the test for the files that it reads."""

    module: str
    recognises: Callable[[Sample], bool]
    needs: tuple[str, str] | None = None
    """A library that it imports, and the extra that installs it."""

    def read(self, files: Files, context: ReadContext) -> Reading:
        """Parquet parts for `files`."""
        if self.needs and importlib.util.find_spec(self.needs[0]) is None:
            raise InputError(
                f"reading {next(iter(files))} needs the {self.needs[1]} extra: "
                f"pip install 'rpe-fast[{self.needs[1]}]'"
            )
        module = importlib.import_module(f"{__package__}.{self.module}")
        reading: Reading = module.read(files, context)
        return reading


def _is_parquet(sample: Sample) -> bool:
    """By content, which the name must not contradict."""
    name = sample.name
    found = sample.start.startswith((b"PAR1", b"PARE"))
    if found and CSV_NAME.fullmatch(name.name):
        raise InputError(f"{name} is Parquet, though named as CSV: rename it to end in .parquet")
    if not found and PARQUET_NAME.fullmatch(name.name):
        raise InputError(
            f"{name} is not a Parquet file, though named as one: write it again or, "
            "if it is CSV, rename it to end in .csv"
        )
    return found


def _is_workbook(sample: Sample) -> bool:
    if not sample.start.startswith(b"PK\x03\x04"):
        return False
    from rpe_fast.io.readers.text import archive_members

    return "xl/workbook.xml" in archive_members(sample.name, sample.path)


READERS = (
    Reader("delta", lambda sample: sample.path.is_dir(), needs=("deltalake", "delta")),
    Reader("parquet", _is_parquet),
    Reader("arrow", lambda sample: sample.start.startswith((b"ARROW1", b"\xff\xff\xff\xff"))),
    Reader("excel", _is_workbook, needs=("fastexcel", "excel")),
    Reader("monitoring.influx", lambda sample: sample.shows(_INFLUX)),
    Reader("monitoring.range_json", lambda sample: sample.shows(JSON_START, _SERIES_JSON)),
    Reader("monitoring.exposition", lambda sample: sample.shows(_EXPOSITION)),
    Reader("json_rows", lambda sample: sample.shows(JSON_START)),
    Reader("csv.convert", lambda sample: True),
)


def reader_for(name: Path, path: Path, encoding: str | None) -> Reader:
    """The first reader that recognises the content of `path`, which messages call `name`."""
    sample = Sample(name, path, encoding)
    return next(reader for reader in READERS if reader.recognises(sample))
