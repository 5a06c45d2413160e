"""The formats that are read, and how each is recognised.

A reader is a module with a function `read(files: Files, context: Context) -> Reading`. It gets all
the files of its format at once, and is imported only when there is one.
"""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rpe_fast.errors import InputError
from rpe_fast.io.readers.interface import Context, Files, Reading
from rpe_fast.io.readers.paths import CSV_NAME, PARQUET_NAME

_START_BYTES = 8


class Sample(NamedTuple):
    """An input's name, the file with its content, and its first bytes."""

    name: Path
    path: Path
    start: bytes


class Reader(NamedTuple):
    """The name of a module in this package, and the test for the files that it reads."""

    module: str
    recognises: Callable[[Sample], bool]

    def read(self, files: Files, context: Context) -> Reading:
        """Parquet parts for `files`."""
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


READERS = (
    Reader("parquet", _is_parquet),
    Reader("csv.convert", lambda sample: True),
)


def reader_for(name: Path, path: Path) -> Reader:
    """The first reader that recognises the content of `path`, which messages call `name`."""
    with path.open("rb") as stream:
        sample = Sample(name, path, stream.read(_START_BYTES))
    if not sample.start:
        raise InputError(f"{name} is empty (0 bytes): write or copy it again")
    return next(reader for reader in READERS if reader.recognises(sample))
