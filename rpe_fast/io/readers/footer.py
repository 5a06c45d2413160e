"""What a Parquet file says of itself, checked for damage that Polars does not survive.

Polars drops rows without a word where the footer miscounts them, and aborts the process on a page
with a negative count. Reading the few fields here spares most runs the import of PyArrow. They are
Thrift structures in the compact protocol, and the numbers in brackets are parquet.thrift's fields.
"""

import contextlib
import zlib
from typing import Any, BinaryIO, NamedTuple

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_INT96 = 3
_FIXED_LENGTH = 7
_BYTE_STREAM_SPLIT = 9
_DICTIONARY_PAGE = 2
_HEADER_BYTES = (256, 1 << 16, 16 << 20)
_MALFORMED = (IndexError, KeyError, TypeError, AttributeError, RecursionError)


class Chunk(NamedTuple):
    """Where the pages of one column of a row group lie, and how many values they hold."""

    start: int
    size: int
    unpacked: int
    values: int


class Footer(NamedTuple):
    """`total` is the file's own count of rows, and `rows` the sum over its row groups."""

    total: int
    rows: int
    chunks: list[Chunk]
    has_int96: bool
    has_split_bytes: bool
    """Whether a fixed-length column has the one encoding that Polars lacks for those."""
    depth: int


def parse_footer(data: bytes) -> Footer:
    """Raises ValueError where the footer is damaged."""
    try:
        file = _Thrift(data).struct()
        total = file[3]
        groups = file.get(4, [])
        rows = sum(group[3] for group in groups)
        columns = [column[3] for group in groups for column in group[1]]
        footer = Footer(
            total,
            rows,
            [
                Chunk(min(c[9], c.get(11) or c[9]) or c[11], int(c[7]), int(c[6]), int(c[5]))
                for c in columns
                if c[5]
            ],
            any(c[1] == _INT96 for c in columns),
            any(c[1] == _FIXED_LENGTH and _BYTE_STREAM_SPLIT in c[2] for c in columns),
            _depth(file[2]),
        )
    except _MALFORMED:
        raise ValueError("its footer is malformed") from None
    if total not in (0, rows) or any(group[3] < 0 for group in groups):
        raise ValueError(f"it claims both {total} and {rows} rows")
    return footer


def _depth(elements: list[dict[int, Any]]) -> int:
    """How many groups lie around the deepest column of a schema, which is stored depth first."""
    unread: list[int] = []
    deepest = 0
    for element in elements:
        if unread:
            unread[-1] -= 1
        deepest = max(deepest, len(unread) - 1)
        unread.append(element.get(5, 0))
        while unread and unread[-1] <= 0:
            unread.pop()
    return deepest


def has_sound_pages(stream: BinaryIO, footer: Footer) -> bool:
    """Whether a file's pages match their counts, their sizes and any checksums.

    Raises EOFError for a page that is larger than the file, for which PyArrow would set room aside.
    """
    end = stream.seek(0, 2)
    try:
        return all(_is_sound(stream, chunk, end) for chunk in footer.chunks)
    except (*_MALFORMED, ValueError, OverflowError, OSError):
        return False


def _is_sound(stream: BinaryIO, chunk: Chunk, end: int) -> bool:
    at = chunk.start
    left = chunk.values
    while left > 0 and at < chunk.start + chunk.size:
        header, at = _page_header(stream, at)
        unpacked = header[2]
        size = header[3]
        count = (header.get(5) or header.get(7) or header.get(8) or {1: 0})[1]
        if size > end:
            raise EOFError("a page is larger than the file")
        if min(count, unpacked, size) < 0 or size > chunk.size or unpacked > chunk.unpacked:
            return False
        if header[1] != _DICTIONARY_PAGE:
            left -= count
        elif count > 8 * unpacked:
            return False
        if 4 in header:
            stream.seek(at)
            if zlib.crc32(stream.read(size)) != header[4] % 2**32:
                return False
        at += size
    return left == 0


def _page_header(stream: BinaryIO, at: int) -> tuple[dict[int, Any], int]:
    """The header at a position, and where it ends. Long statistics make a few of them long."""
    for size in _HEADER_BYTES:
        stream.seek(at)
        reader = _Thrift(stream.read(size))
        with contextlib.suppress(IndexError):
            return reader.struct(), at + reader.at
    raise IndexError


class _Thrift:
    """Reads structures as dictionaries from a field's number to its value."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0

    def take(self, count: int) -> bytes:
        self.at += count
        return self.data[self.at - count : self.at]

    def struct(self) -> dict[int, Any]:
        """This runs for every page, so it reads the commonest fields without a call."""
        data = self.data
        at = self.at
        fields: dict[int, Any] = {}
        number = 0
        while head := data[at]:
            at += 1
            kind = head & 15
            number += head >> 4
            if head < 16:
                self.at = at
                number = self._value(_I16)
                at = self.at
            if _TRUE <= kind <= _FALSE:
                fields[number] = kind == _TRUE
            elif _I16 <= kind <= _I64 and (byte := data[at]) < 128:
                fields[number] = (byte >> 1) ^ -(byte & 1)
                at += 1
            elif kind == _BINARY and (size := data[at]) < 128:
                fields[number] = data[at + 1 : at + 1 + size]
                at += 1 + size
            else:
                self.at = at
                fields[number] = self._value(kind)
                at = self.at
        self.at = at + 1
        return fields

    def _byte(self) -> int:
        self.at += 1
        return self.data[self.at - 1]

    def _unsigned(self) -> int:
        number = 0
        shift = 0
        for byte in self.data[self.at : self.at + 10]:
            number |= (byte & 127) << shift
            shift += 7
            if byte < 128:
                self.at += shift // 7
                return number
        raise IndexError

    def _value(self, kind: int) -> Any:
        if _I16 <= kind <= _I64:
            number = self._unsigned()
            return (number >> 1) ^ -(number & 1)
        if kind == _STRUCT:
            return self.struct()
        if kind == _BINARY:
            return self.take(self._unsigned())
        if kind in (_LIST, _SET):
            head = self._byte()
            count = head >> 4 if head >> 4 < 15 else self._unsigned()
            return [self._value(head & 15) for _ in range(count)]
        if kind == _DOUBLE:
            return bytes(self._byte() for _ in range(8))
        if _TRUE <= kind <= _BYTE:
            return self._byte()
        raise KeyError(kind)
