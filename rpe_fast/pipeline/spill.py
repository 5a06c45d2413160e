"""Frames set aside on disk, to be read again in the order they were written."""

import io
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from rpe_fast.columns import frame_of
from rpe_fast.support.memory import size_of


class Piece(NamedTuple):
    """Where one frame lies in a file, as Arrow IPC."""

    path: Path
    offset: int
    length: int
    height: int
    nbytes: int

    def read(self) -> pl.DataFrame:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            return pl.read_ipc(file.read(self.length))


@dataclass
class SpillFile:
    """`Rows` in temporary files. `empty` has their columns, once a frame has been added."""

    path: Path
    empty: pl.DataFrame | None = None
    pieces: list[Piece] = field(default_factory=list)

    @classmethod
    def joined(cls, spills: Sequence["SpillFile"]) -> "SpillFile":
        """Several, to be read one after another."""
        pieces = [piece for spill in spills for piece in spill.pieces]
        return cls(spills[0].path, spills[0].empty, pieces)

    @property
    def height(self) -> int:
        return sum(piece.height for piece in self.pieces)

    @property
    def nbytes(self) -> int:
        return sum(piece.nbytes for piece in self.pieces)

    def append(self, frame: pl.DataFrame, piece_bytes: int = 8_000_000, pack: bool = False) -> None:
        """Add rows, in pieces that are each read back whole. Packing pays only for input rows."""
        if self.empty is None:
            self.empty = frame.clear()
        if frame.is_empty():
            return
        row_bytes = size_of(frame) // frame.height + 1
        with self.path.open("ab") as file:
            for piece in frame.iter_slices(max(piece_bytes // row_bytes, 1)):
                content = io.BytesIO()
                piece.write_ipc(content, compression="lz4" if pack else "uncompressed")
                offset = file.tell()
                length = file.write(content.getbuffer())
                size = piece.height * row_bytes
                self.pieces.append(Piece(self.path, offset, length, piece.height, size))

    def slices(self, count: int) -> list["SpillFile"]:
        """At most `count` runs of the pieces."""
        length = max(-(-len(self.pieces) // count), 1)
        starts = range(0, len(self.pieces) or 1, length)
        return [replace(self, pieces=self.pieces[at : at + length]) for at in starts]

    def chunks(
        self, names: Sequence[str] | None = None, ids: Sequence[str] = ()
    ) -> Iterator[pl.DataFrame]:
        assert self.empty is not None
        for frame in map(Piece.read, self.pieces) if self.pieces else [self.empty]:
            yield frame if names is None else frame_of([frame[name] for name in names])

    def delete(self) -> None:
        """Free the disk."""
        self.path.unlink(missing_ok=True)


def new_file(folder: Path, suffix: str = "") -> Path:
    """A name that no other task, nor another attempt at the same task, will pick."""
    return folder / f"{uuid.uuid4().hex}{suffix}"
