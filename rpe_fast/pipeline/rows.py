"""Rows that need not fit in memory, and reading them in portions of a chosen size."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import polars as pl

from rpe_fast.columns import fresh_categorical, named
from rpe_fast.support.memory import size_of

EVERYTHING = 1 << 62


class Rows(Protocol):
    """Rows that can be read more than once, in the same order."""

    @property
    def height(self) -> int: ...

    @property
    def nbytes(self) -> int:
        """About how much memory all of them would take."""

    def slices(self, count: int) -> Sequence["Rows"]:
        """At most `count` runs of the rows, in order."""

    def chunks(
        self, names: Sequence[str] | None = None, ids: Sequence[str] = ()
    ) -> Iterator[pl.DataFrame]:
        """At least one small frame of the columns `names`. Text `ids` may come as categories."""


@dataclass(frozen=True)
class Scan:
    """`Rows` of a lazy frame. `first_row` places them in the whole input.

    With `slice_rows`, each chunk is a query of its own, so that Polars reads nothing ahead.
    `wanted` picks among the `length` rows of `source`, after slicing, which then still skips rows.
    """

    source: pl.LazyFrame
    length: int
    height: int
    row_bytes: int
    first_row: int = 0
    slice_rows: int | None = None
    wanted: pl.Expr | None = None

    @classmethod
    def of(cls, frame: pl.LazyFrame, wanted: pl.Expr | None = None) -> "Scan":
        """All the rows or the `wanted` ones, sized by the first few."""
        length = _count(frame)
        rows = frame if wanted is None else frame.filter(wanted)
        sample = rows.head(256).collect(engine="streaming")
        row_bytes = size_of(sample) // max(sample.height, 1) + 1
        return cls(
            frame, length, length if wanted is None else _count(rows), row_bytes, wanted=wanted
        )

    @property
    def frame(self) -> pl.LazyFrame:
        return self.source if self.wanted is None else self.source.filter(self.wanted)

    @property
    def nbytes(self) -> int:
        return self.height * self.row_bytes

    def slices(self, count: int) -> list["Scan"]:
        """At most `count` runs of about equal length. With `wanted`, `height` is an upper bound."""
        length = max(-(-self.length // count), 1)
        return [self._slice(start, length) for start in range(0, max(self.length, 1), length)]

    def _slice(self, start: int, length: int) -> "Scan":
        length = min(length, self.length - start)
        return replace(
            self,
            source=self.source.slice(start, length),
            length=length,
            height=min(length, self.height),
            first_row=self.first_row + start,
        )

    def chunks(
        self, names: Sequence[str] | None = None, ids: Sequence[str] = ()
    ) -> Iterator[pl.DataFrame]:
        schema = self.source.collect_schema()
        # Within a scan, this cast reuses Parquet's dictionary and costs next to nothing.
        coded = [named(name).cast(fresh_categorical()) for name in ids if schema[name] == pl.String]

        def query(rows: Scan) -> pl.LazyFrame:
            frame = rows.frame if names is None else rows.frame.select(map(named, names))
            return frame.with_columns(coded)

        if self.wanted is not None or not self.height:
            yield query(self).clear().collect()
        if self.height and self.slice_rows is None:
            yield from query(self).collect_batches()
        elif self.height and self.slice_rows is not None:
            for start in range(0, self.length, self.slice_rows):
                yield query(self._slice(start, self.slice_rows)).collect()


def _count(frame: pl.LazyFrame) -> int:
    count: int = frame.select(pl.len()).collect(engine="streaming").item()
    return count


class Cursor:
    """Takes rows from a run of frames."""

    def __init__(self, chunks: Iterable[pl.DataFrame]) -> None:
        self._chunks = iter(chunks)
        self._next = next(self._chunks)
        self._refill()

    @property
    def exhausted(self) -> bool:
        return self._next.is_empty()

    def take(self, rows: int, most_bytes: int = EVERYTHING, extra: int = 0) -> pl.DataFrame:
        """The next `rows`, or as many as fit `most_bytes` if each costs `extra`: at least one."""
        taken: list[pl.DataFrame] = []
        while rows > 0 and not self.exhausted:
            count = min(rows, self._next.height)
            if most_bytes < EVERYTHING:
                cost = size_of(self._next) // self._next.height + extra
                count = min(count, max(most_bytes // cost, 0 if taken else 1))
                most_bytes -= count * cost
            if count == 0:
                break
            taken.append(self._next.head(count))
            self._next = self._next.slice(count)
            rows -= count
            self._refill()
        return pl.concat(taken) if taken else self._next.clear()

    def blocks(self, most_bytes: int, extra: int = 0) -> Iterator[pl.DataFrame]:
        """The rest, in at least one frame."""
        yield self.take(EVERYTHING, most_bytes, extra)
        while not self.exhausted:
            yield self.take(EVERYTHING, most_bytes, extra)

    def _refill(self) -> None:
        while self._next.is_empty():
            self._next = self._next.clear()  # An empty slice still holds its buffers.
            if (chunk := next(self._chunks, None)) is None:
                return
            self._next = chunk
