"""What the user says of some CSV files, to settle what they leave ambiguous."""

from dataclasses import dataclass

from rpe_fast.columns import Names
from rpe_fast.columns.times import check_format
from rpe_fast.errors import InputError
from rpe_fast.io.readers.csv.encodings import check_encoding
from rpe_fast.io.readers.csv.layout import checked_separator
from rpe_fast.io.readers.csv.numerals import MARKS


@dataclass(frozen=True)
class Hints:
    """None leaves a matter to the files. The `id` columns keep their spelling."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_format: str | None = None
    id: Names = None

    def __post_init__(self) -> None:
        if self.separator is not None:
            object.__setattr__(self, "separator", checked_separator(self.separator))
        if self.decimal not in (None, *MARKS):
            raise InputError(f"decimal (--decimal) must be '.' or ',', not {self.decimal!r}")
        if self.encoding is not None:
            check_encoding(self.encoding)
        check_format(self.time_format)
