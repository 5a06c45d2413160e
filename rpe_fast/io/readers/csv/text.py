"""A text file, compressed or not, as blocks of whole lines that end in a line feed."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rpe_fast.errors import InputError
from rpe_fast.io.readers.csv.encodings import MIXED, marked_encoding
from rpe_fast.io.readers.parquet import unreadable

MAX_LINE = 4_000_000
BLOCK_BYTES = 16 << 20
_PEEK_BYTES = 4096
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"ARROW1": "an Arrow or Feather file",
    b"\xff\xff\xff\xff": "an Arrow stream",
    b"Obj\x01": "an Avro file",
    b"SQLite format": "an SQLite database",
    b"%PDF-": "a PDF file",
}
_CONTROL = re.compile(r"[\x00\x02-\x08\x0e-\x1a\x1c-\x1e]")
_DAMAGE = (EOFError, OSError, lzma.LZMAError, zipfile.BadZipFile, zlib.error, RuntimeError)


class NotUtf8(Exception):
    """A file with no stated encoding is not UTF-8. `data` starts at the first such line."""

    def __init__(self, data: bytes, line: int) -> None:
        self.data, self.line = data, line


def wrong_format(name: Path, kind: str) -> InputError:
    """The refusal of a file that is neither CSV nor Parquet."""
    return InputError(f"{name} is {kind}, not CSV or Parquet: export it as one of those")


def text_blocks(name: Path, path: Path, encoding: str | None) -> Iterator[str]:
    """The text of `path`, which messages call `name`. Only the last block may lack its line end."""
    chunks = _chunks(name, path)
    data = next(chunks, b"")
    encoding = encoding or marked_encoding(data[:_PEEK_BYTES])
    codec = ("utf-8", MIXED) if encoding == MIXED else (encoding or "utf-8", "strict")
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(codec[0])(codec[1]), True)
    _check_is_text(name, data[:_PEEK_BYTES], codec[0])
    rest, line = "", 1
    while True:
        try:
            text = rest + decoder.decode(data, final=not data)
        except UnicodeError as error:
            raise _undecodable(name, error, encoding, line) from None
        _check_lines(name, text, line)
        cut = text.rfind("\n") + 1 if data else len(text)
        block, rest = text[:cut], text[cut:]
        if not block.isascii():
            # Joined files have marks in the middle, and macOS stores accents apart from letters.
            block = unicodedata.normalize("NFC", block.replace("\ufeff", ""))
        if block := block.removesuffix("\x1a"):
            yield block
        if not data:
            return
        line += block.count("\n")
        data = next(chunks, b"")


def _chunks(name: Path, path: Path) -> Iterator[bytes]:
    with path.open("rb") as file, contextlib.ExitStack() as stack:
        try:
            stream = stack.enter_context(_unpacked(name, file))
            while chunk := stream.read(BLOCK_BYTES):
                yield chunk
        except InputError:
            raise
        except (*_DAMAGE, ValueError) as error:
            raise unreadable(name, error) from None


def _unpacked(name: Path, file: io.BufferedReader) -> Any:
    start = file.peek(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
        return bz2.open(file)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(file)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return pa.CompressedInputStream(file, "zstd")
    if not start.startswith(b"PK\x03\x04"):
        return file
    archive = zipfile.ZipFile(file)
    members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX/" not in m]
    if "[Content_Types].xml" in members or "mimetype" in members:
        raise wrong_format(name, "a spreadsheet workbook")
    if len(members) != 1:
        raise InputError(f"{name} is an archive of {len(members):,} files: unpack it first")
    return archive.open(members[0])


def _check_is_text(name: Path, start: bytes, encoding: str) -> None:
    for magic, kind in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise wrong_format(name, kind)
    try:
        text = start.decode(encoding, "replace").lstrip("\ufeff \r\n")
    except UnicodeError as error:
        raise _undecodable(name, error, encoding, 1) from None
    if len(_CONTROL.findall(text)) > 1 + len(text) // 20:
        raise wrong_format(name, "binary data")
    squeezed = "".join(text[:200].split()).lower()
    if squeezed.startswith(('{"', "[{", "[[")):
        raise wrong_format(name, "JSON")
    if squeezed.startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise wrong_format(name, "a web page or XML")


def _check_lines(name: Path, text: str, line: int) -> None:
    start = 0
    while len(text) - start > MAX_LINE:
        end = text.rfind("\n", start, start + MAX_LINE + 1)
        if end < 0:
            line += text.count("\n", 0, start)
            raise InputError(
                f"{name}, line {line:,}, is longer than the limit of {MAX_LINE:,} characters: "
                "check that the file is CSV, with a line for each row"
            )
        start = end + 1


def _undecodable(name: Path, error: UnicodeError, encoding: str | None, line: int) -> Exception:
    if isinstance(error, UnicodeDecodeError):
        line += error.object.count(b"\n", 0, error.start)
        if error.reason in ("unexpected end of data", "truncated data"):
            return InputError(f"{name} ends within a character: it is truncated, so copy it again")
        if encoding is None:
            start = max(error.object.rfind(b"\n", 0, error.start), error.start - 100)
            return NotUtf8(error.object[max(start, 0) :], line)
    return unknown_encoding(name, line, "UTF-8" if encoding in (None, MIXED) else str(encoding))


def unknown_encoding(name: Path, line: int, tried: str) -> InputError:
    """The refusal of a file whose encoding is not the one that was tried."""
    return InputError(
        f"{name}, line {line:,}, is not {tried} text: name the file's encoding with --encoding, "
        "such as cp1252, cp1251, gbk or cp932, or save it as UTF-8"
    )
