"""Delta tables in a local folder: the rows of the latest version, copied to one Parquet file."""

import errno

import deltalake
import polars as pl

from rpe_fast.io.readers import parquet
from rpe_fast.io.readers.interface import Files, ReadContext, Reading

_GROUP_ROWS = 1 << 17


def read(files: Files, context: ReadContext) -> Reading:
    """A copy of each table, without the rows that it has deleted."""
    copies = {name: context.temporary() for name in files}
    for name, path in files.items():
        try:
            rows = pl.scan_delta(deltalake.DeltaTable(path.absolute()))
            rows.sink_parquet(copies[name], compression="lz4", row_group_size=_GROUP_ROWS)
        except (*parquet.READ_ERRORS, deltalake.exceptions.DeltaError) as error:
            if getattr(error, "errno", None) == errno.ENOSPC:
                raise
            raise parquet.unreadable(f"the Delta table {name}", error) from None
    return parquet.read(copies, context)
