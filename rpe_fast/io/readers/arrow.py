"""Arrow IPC files and streams, Feather among them, copied a batch at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from rpe_fast.columns import check_width, listed
from rpe_fast.errors import InputError
from rpe_fast.io.interop import check_arrow_depth, type_for_polars
from rpe_fast.io.readers import parquet
from rpe_fast.io.readers.interface import Files, ReadContext, Reading

_GROUP_BYTES = 16 << 20


def read(files: Files, context: ReadContext) -> Reading:
    """A Parquet copy of each file."""
    copies = {name: context.temporary() for name in files}
    for name, path in files.items():
        try:
            with pa.memory_map(str(path)) as stream:
                _copy(name, stream, copies[name])
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError) as error:
            if getattr(error, "errno", None):
                raise
            raise parquet.unreadable(name, error) from None
    return parquet.read(copies, context)


def _copy(name: Path, stream: Any, copy: Path) -> None:
    is_file = stream.read(6) == b"ARROW1"
    stream.seek(0)
    reader = pa.ipc.open_file(stream) if is_file else pa.ipc.open_stream(stream)
    names = reader.schema.names
    check_width(len(names))
    if twice := {label for label in names if names.count(label) > 1}:
        raise InputError(f"{name} has more than one column named {listed(twice)}: rename one")
    for field in reader.schema:
        check_arrow_depth(field.name, field.type)
    schema = pa.schema(field.with_type(_storable(field.type)) for field in reader.schema)
    batches = map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader
    with pq.ParquetWriter(copy, schema, compression="lz4") as writer:
        for table in _groups(batches, schema):
            writer.write_table(table)


def _storable(kind: Any) -> Any:
    """A type that Parquet stores and Polars reads back."""
    return _without_views(pa.nulls(0, kind)).type if _has_views(kind) else type_for_polars(kind)


def _has_views(kind: Any) -> bool:
    return "string_view" in str(kind) or "binary_view" in str(kind)


def _without_views(column: Any) -> Any:
    """The column with plain text and bytes, by way of Polars: older PyArrow cannot cast views."""
    return pl.Series(column).to_arrow(compat_level=pl.CompatLevel.oldest())


def _groups(batches: Any, schema: Any) -> Iterator[Any]:
    """Tables of about a row group's size, from batches of any size."""
    held = []
    size = 0
    for batch in batches:
        batch.validate(full=True)  # Arrow trusts a file's offsets unless it is asked to check.
        columns = [_without_views(own) if _has_views(own.type) else own for own in batch.columns]
        batch = pa.RecordBatch.from_arrays(columns, schema.names)
        rows = max(batch.num_rows * _GROUP_BYTES // max(batch.nbytes, 1), 1)
        for start in range(0, batch.num_rows, rows):
            held.append(batch.slice(start, rows).cast(schema))
            size += held[-1].nbytes
            if 2 * size >= _GROUP_BYTES:
                yield pa.Table.from_batches(held)
                held = []
                size = 0
    yield pa.Table.from_batches(held, schema)
