"""The checksum of a state file: the CRC-32 of all its bytes but those of the checksum itself."""

import io
import os
import zlib
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

from rpe_fast.io.writing import Writeback

_MARK = b"crc32:"
_DIGITS = 8
BLANK = (_MARK + b"0" * _DIGITS).decode()
"""What a Parquet footer holds where the checksum is to go."""
_BLOCK_BYTES = 1 << 18
_MOST_WAITING = 8


def verify(stream: IO[bytes]) -> None:
    """Raise ValueError unless a Parquet file has the checksum that its bytes give."""
    end = stream.seek(-8, os.SEEK_END)
    start = stream.seek(end - int.from_bytes(stream.read(4), "little"))
    footer = stream.read()
    if _MARK not in footer:
        raise ValueError("it has no checksum")
    crc = 0
    stream.seek(0)
    while left := start - stream.tell():
        if not (block := stream.read(min(left, _BLOCK_BYTES))):
            raise ValueError("it is being changed")
        crc = zlib.crc32(block, crc)
    if stamped(footer, crc) != footer:
        raise ValueError("its checksum does not match")


def stamped(end: bytes, crc: int) -> bytes:
    """A file's last bytes with the checksum filled in. `crc` is of the bytes before them."""
    at = end.rindex(_MARK) + len(_MARK)
    before, after = end[:at], end[at + _DIGITS :]
    return before + b"%08x" % zlib.crc32(before + after, crc) + after


class SummedFile(io.RawIOBase):
    """A new file whose bytes are summed and written on another thread, while more are encoded."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")
        self._writeback = Writeback(self._file)
        self._thread = ThreadPoolExecutor(1, "rpe-fast-state")
        self._waiting: deque[Future[None]] = deque()
        self._crc = 0
        self._size = 0
        self._footer: list[bytes] | None = None

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, content: Any) -> int:
        content = bytes(content)
        self._size += len(content)
        if self._footer is None:
            self._waiting.append(self._thread.submit(self._write, content))
            self._wait(_MOST_WAITING)
        else:
            self._footer.append(content)
        return len(content)

    def begin_footer(self) -> None:
        """Hold back what is written from here on, which must include `BLANK`."""
        self._footer = []

    def finish(self) -> None:
        """Write the footer, with the checksum in it."""
        self._wait(0)
        self._file.write(stamped(b"".join(self._footer or ()), self._crc))
        self._file.flush()

    def close(self) -> None:
        super().close()
        self._thread.shutdown(cancel_futures=True)
        self._file.close()

    def _write(self, content: bytes) -> None:
        self._crc = zlib.crc32(content, self._crc)
        self._file.write(content)
        self._writeback.start()

    def _wait(self, most: int) -> None:
        while len(self._waiting) > most:
            self._waiting.popleft().result()
