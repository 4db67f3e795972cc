"""Parquet, through pyarrow."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from bayesimp.errors import InputError, listing
from bayesimp.files.wording import reading_as, require_library


def read_parquet(path: Path) -> pd.DataFrame:
    parquet = require_library("pyarrow.parquet", "Reading Parquet")
    from pyarrow import types

    with reading_as("Parquet", path.name), path.open("rb") as stream:
        table = parquet.ParquetFile(stream).read()
        names = pd.Index(table.column_names)
        if names.has_duplicates:
            twice = listing(names[names.duplicated()].unique())
            raise InputError(f"More than one column of {path.name} is named {twice}. Rename one.")
        frame = table.to_pandas(date_as_object=False)
    # Left to itself, pyarrow makes floats of integers with holes, and objects of truth values.
    stored = [name for name in names if name in frame.columns and table[name].null_count]
    for name in stored:
        kind = table[name].type
        if types.is_integer(kind) or types.is_boolean(kind):
            nullable = str(kind).replace("uint", "UInt").replace("int", "Int")
            dtype = pd.api.types.pandas_dtype("boolean" if nullable == "bool" else nullable)
            frame[name] = dtype.__from_arrow__(table[name])
    return frame


def write_parquet(path: Path, tables: Iterable[pd.DataFrame]) -> None:
    """Each table is appended as it comes."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with ExitStack() as stack:
        writer = None
        for frame in tables:
            schema = writer.schema if writer else None
            table = pa.Table.from_pandas(frame, schema=schema, preserve_index=False)
            writer = writer or stack.enter_context(pq.ParquetWriter(path, table.schema))
            writer.write_table(table)


def check_parquet(like: pd.DataFrame, rows: int) -> None:
    require_library("pyarrow.parquet", "Writing Parquet")
    import pyarrow as pa

    for name, column in like.items():
        if column.dtype == object or column.dtype.kind == "c":
            try:
                pa.array(column, from_pandas=True)
            except (pa.ArrowException, OverflowError):
                raise InputError(
                    f"Column {name!r} mixes kinds of value, or has one that Parquet can't hold. "
                    "Convert it to text, or write CSV."
                ) from None
