"""Write frames to one file as they come, while the caller makes the next."""

import contextlib
import io
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import IO

import polars as pl
from polars.io.plugins import register_io_source

from rpe_fast.io.writers.formats import Csv
from rpe_fast.io.writers.formulas import Quoter
from rpe_fast.io.writing import Writeback
from rpe_fast.support.memory import size_of

_ROW_GROUP_ROWS = 1 << 17
_TYPES = "ARROW:schema"


@dataclass(frozen=True)
class Sink:
    """An output: the input's columns, whose types are `schema`, and then the results.

    Polars holds a few row groups for each of its threads, hence `group_bytes`.
    """

    path: Path
    schema: pl.Schema
    metadata: dict[str, str]
    group_bytes: int
    csv: Csv | None = None
    raw_text: bool = False

    @contextlib.contextmanager
    def open(self) -> Iterator[Callable[[pl.DataFrame, pl.DataFrame], None]]:
        """Give a function that appends rows and their results. Call it at least once."""
        writer = _Writer(self)
        shaped = Quoter() if self.csv and not self.raw_text else lambda frame: frame
        try:
            yield lambda rows, results: writer.append(shaped(rows.hstack(results)))
        finally:
            writer.finish()
        writer.check()

    def group_rows(self, frame: pl.DataFrame) -> int:
        """How many rows like these make a row group."""
        if frame.is_empty():
            return _ROW_GROUP_ROWS
        return max(1, min(_ROW_GROUP_ROWS, self.group_bytes * frame.height // size_of(frame)))

    def write(self, rows: pl.LazyFrame, group_rows: int, file: IO[bytes]) -> None:
        """Write the whole file."""
        if self.csv:
            separator, compression = self.csv
            rows.sink_csv(file, separator=separator, compression=compression, check_extension=False)
            return
        about = self.metadata | self._declared_types(rows)
        # Snappy takes 0.4 times as long as zstd on scored rows, for a file 5% larger.
        rows.sink_parquet(file, compression="snappy", row_group_size=group_rows, metadata=about)

    def _declared_types(self, rows: pl.LazyFrame) -> dict[str, str]:
        """Metadata that tells readers the input's own types, where ids were read as categories.

        Parquet stores the two alike, and casting back to text would slow the write by a quarter.
        """
        sample = io.BytesIO()
        pl.Schema(rows.collect_schema() | self.schema).to_frame().write_parquet(sample)
        return {_TYPES: pl.read_parquet_metadata(sample.getvalue())[_TYPES]}


class _Writer:
    """Polars can only pull rows into a file, so it runs on a thread and pulls from a queue."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._frames: SimpleQueue[pl.DataFrame | None] = SimpleQueue()
        self._room = threading.Semaphore()
        self._thread: threading.Thread | None = None
        self._failure: BaseException | None = None

    def append(self, frame: pl.DataFrame) -> None:
        if self._thread is None:
            layout = (frame.schema, self._sink.group_rows(frame))
            self._thread = threading.Thread(target=self._drain, args=layout)
            self._thread.start()
        self._room.acquire()
        self.check()
        self._frames.put(frame)

    def finish(self) -> None:
        self._frames.put(None)
        if self._thread is not None:
            self._thread.join()
        if self._failure is not None:
            # A failed query leaves a thread in `_pieces`, which aborts Python if that exits first.
            time.sleep(0.1)

    def check(self) -> None:
        if self._failure is None:
            return
        if code := re.search(r"\(os error (\d+)\)", str(self._failure)):
            raise OSError(int(code[1]), os.strerror(int(code[1])), str(self._sink.path))
        raise self._failure

    def _pieces(self, writeback: Writeback) -> Iterator[pl.DataFrame]:
        while (frame := self._frames.get()) is not None:
            writeback.start()
            yield from frame.iter_slices(self._sink.group_rows(frame))
            del frame
            self._room.release()

    def _drain(self, schema: pl.Schema, group_rows: int) -> None:
        try:
            with self._sink.path.open("wb") as file:
                pieces = self._pieces(Writeback(file))
                self._sink.write(
                    register_io_source(lambda *_: pieces, schema=schema), group_rows, file
                )
        except BaseException as error:
            self._failure = error
        finally:
            self._room.release()
