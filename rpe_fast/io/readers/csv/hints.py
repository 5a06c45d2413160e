"""The check of what the user says about CSV files."""

from dataclasses import replace

from rpe_fast.columns.times import check_format
from rpe_fast.errors import InputError
from rpe_fast.io.readers.csv.layout import checked_separator
from rpe_fast.io.readers.csv.numerals import MARKS
from rpe_fast.io.readers.encodings import check_encoding
from rpe_fast.io.readers.interface import ReadOptions


def checked(options: ReadOptions) -> ReadOptions:
    """`options` with the separator as its character. Refuses any that mean nothing."""
    if options.separator is not None:
        options = replace(options, separator=checked_separator(options.separator))
    if options.decimal not in (None, *MARKS):
        raise InputError(f"decimal (--decimal) must be '.' or ',', not {options.decimal!r}")
    if options.encoding is not None:
        check_encoding(options.encoding)
    check_format(options.time_format)
    return options
