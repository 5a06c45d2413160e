"""A text file, compressed or not, as blocks of whole lines that end in a line feed."""

import bz2
import codecs
import contextlib
import gzip
import io
import logging
import lzma
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any, TypeVar

from rpe_fast.errors import InputError
from rpe_fast.io.readers.encodings import MIXED, check_encoding, legacy_encoding, marked_encoding
from rpe_fast.io.readers.parquet import unreadable
from rpe_fast.io.readers.unread import check_known, wrong_format
from rpe_fast.support.terminal import plain

Result = TypeVar("Result")
MAX_LINE = 4_000_000
BLOCK_BYTES = 16 << 20
_PEEK_BYTES = 4096
_SAMPLE_BYTES = 1 << 16
_DAMAGE = (EOFError, OSError, lzma.LZMAError, zipfile.BadZipFile, zlib.error, RuntimeError)
_log = logging.getLogger("rpe_fast")


class _NotUtf8(Exception):
    """A file with no stated encoding is not UTF-8. `data` starts at the first such line."""

    def __init__(self, data: bytes, line: int) -> None:
        self.data = data
        self.line = line


def in_its_encoding(
    read: Callable[[Path, Path, str | None], Result],
    name: Path,
    path: Path,
    encoding: str | None,
    note: Callable[[str], None] = lambda text: _log.warning(plain(text)),
) -> Result:
    """Call `read(name, path, encoding)`, and again with a likely code page if it is not UTF-8."""
    try:
        return read(name, path, encoding)
    except _NotUtf8 as error:
        encoding = legacy_encoding(error.data)
        if encoding is None:
            raise _unknown_encoding(name, error.line, "UTF-8") from None
        page = "cp1252" if encoding == MIXED else encoding
        note(
            f"{name}, line {error.line:,}, is not UTF-8, and is read as {page}: "
            "if names come out wrong, pass --encoding"
        )
        return read(name, path, encoding)


def first_text(name: Path, path: Path, encoding: str | None) -> str:
    """The start of a file, decoded well enough to tell its format. Refuses those not read."""
    if encoding not in (None, MIXED):
        check_encoding(encoding)
    with contextlib.closing(_chunks(name, path, _SAMPLE_BYTES)) as chunks:
        data = next(chunks, b"")
    codec = marked_encoding(data[:_PEEK_BYTES]) if encoding in (None, MIXED) else encoding
    try:
        text = data.decode(codec or "utf-8", "replace")
    except UnicodeError as error:
        raise _undecodable(name, error, encoding, 1) from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")
    check_known(name, data, text)
    return text


def decoded(name: Path, path: Path, encoding: str | None, size: int) -> Iterator[str]:
    """The text of `path`, which messages call `name`, in pieces, with line feeds as line ends."""
    chunks = _chunks(name, path, size)
    data = next(chunks, b"")
    encoding = encoding or marked_encoding(data[:_PEEK_BYTES])
    codec = ("utf-8", MIXED) if encoding == MIXED else (encoding or "utf-8", "strict")
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(codec[0])(codec[1]), True)
    line = 1
    while True:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError as error:
            raise _undecodable(name, error, encoding, line) from None
        yield text
        if not data:
            return
        line += text.count("\n")
        data = next(chunks, b"")


def text_blocks(
    name: Path, path: Path, encoding: str | None, size: int = 0, longest: int = MAX_LINE
) -> Iterator[str]:
    """The text in blocks of about `size` bytes. Only the last block may lack its line end."""
    rest = ""
    line = 1
    for piece in decoded(name, path, encoding, size or BLOCK_BYTES):
        text = rest + piece
        _check_lines(name, text, line, longest)
        cut = text.rfind("\n") + 1
        block = text[:cut]
        rest = text[cut:]
        if block:
            yield _composed(block)
        line += block.count("\n")
    if rest := _composed(rest).removesuffix("\x1a"):
        yield rest


def _composed(text: str) -> str:
    """Joined files have marks in the middle, and macOS stores accents apart from letters."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\ufeff", ""))


def valid_text(text: str) -> str:
    """Text in which half of a surrogate pair, which JSON allows, is spelled out."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def archive_members(name: Path, path: Path) -> list[str]:
    """The names in a zip file."""
    with reading_errors(name), zipfile.ZipFile(path) as archive:
        return archive.namelist()


@contextlib.contextmanager
def reading_errors(name: Path) -> Iterator[None]:
    """Refuse, by name, a file that cannot be unpacked."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise unreadable(name, error) from None


def _chunks(name: Path, path: Path, size: int) -> Generator[bytes, None, None]:
    with path.open("rb") as file, reading_errors(name), _unpacked(name, file) as stream:
        while chunk := stream.read(size):
            yield chunk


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
        raise wrong_format(name, "a spreadsheet workbook or a document", "save it as .xlsx or CSV")
    if len(members) != 1:
        raise InputError(f"{name} is an archive of {len(members):,} files: unpack it first")
    return archive.open(members[0])


def _check_lines(name: Path, text: str, line: int, longest: int) -> None:
    start = 0
    while len(text) - start > longest:
        end = text.rfind("\n", start, start + longest + 1)
        if end < 0:
            line += text.count("\n", 0, start)
            raise InputError(
                f"{name}, line {line:,}, is longer than the limit of {longest:,} characters: "
                "check that the file has a line for each row"
            )
        start = end + 1


def _undecodable(name: Path, error: UnicodeError, encoding: str | None, line: int) -> Exception:
    if isinstance(error, UnicodeDecodeError):
        line += error.object.count(b"\n", 0, error.start)
        if error.reason in ("unexpected end of data", "truncated data"):
            return InputError(f"{name} ends within a character: it is truncated, so copy it again")
        if encoding is None:
            start = max(error.object.rfind(b"\n", 0, error.start), error.start - 100)
            return _NotUtf8(error.object[max(start, 0) :], line)
    return _unknown_encoding(name, line, "UTF-8" if encoding in (None, MIXED) else str(encoding))


def _unknown_encoding(name: Path, line: int, tried: str) -> InputError:
    """The refusal of a file whose encoding is not the one that was tried."""
    return InputError(
        f"{name}, line {line:,}, is not {tried} text: name the file's encoding with --encoding, "
        "such as cp1252, cp1251, gbk or cp932, or save it as UTF-8"
    )
