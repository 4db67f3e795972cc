"""The observed table, once: its columns, its container, and how the models encoded it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.saving import arrow_polars
from bayesimp.saving.archive import Reader, Writer, require
from bayesimp.saving.objects import VALUE, VALUES, object_array
from bayesimp.saving.pandas_columns import INDEX, SERIES
from bayesimp.saving.schema import NUMBER, TRUTH, WHOLE, converted, many, one_of, pair, record
from bayesimp.table.coding import CodedTable, examples_of, series_at
from bayesimp.table.column import Column, Kind
from bayesimp.table.containers import Array, Container, Indexed
from bayesimp.table.encoding import encode
from bayesimp.table.table import Table, as_table

KIND = converted(one_of([kind.value for kind in Kind]), lambda kind: kind.value, Kind)
_CODING = record(
    dict,
    kind=KIND,
    levels=VALUES,
    listed=many(WHOLE),
    whole=TRUTH,
    limits=pair(NUMBER, NUMBER),
    origin=NUMBER,
    unit=NUMBER,
)


def write_table(table: Table, coded: Iterable[int], file: Writer) -> dict:
    """`coded` lists the columns whose encoding the rest of the file relies on."""
    frame, native = table.frame, _write_native(table, file)
    file.reserve(8 * frame.size)
    # Another container holds the columns itself, except those that impute added or changed.
    given = table.container.to_pandas() if native else frame.iloc[:, :0]  # type: ignore[attr-defined]
    columns = [
        None
        if p < given.shape[1] and _same(given.iloc[:, p], series)
        else SERIES.write(series, file)
        for p, (_, series) in enumerate(frame.items())
    ]
    codings = [
        {"position": int(p), "examples": SERIES.write(examples_of(table, p), file)}
        | _CODING.write(table.column(p), file)
        for p in sorted(coded)
    ]
    return {
        "index": INDEX.write(frame.index, file),
        "labels": INDEX.write(frame.columns, file),
        "attrs": VALUE.write(dict(frame.attrs), file),
        "container": native,
        "from_index": VALUE.write(list(getattr(table.container, "levels", ())), file),
        "columns": columns,
        "codings": codings,
    }


def _same(first: pd.Series, second: pd.Series) -> bool:
    return bool(first.dtype == second.dtype and first.equals(second))


def read_table(stored: dict, file: Reader) -> Table:
    index, labels = INDEX.read(stored["index"], file), INDEX.read(stored["labels"], file)
    file.reserve(8 * len(index) * len(labels))  # the models hold every cell as a float
    require(len(labels) == len(stored["columns"]), "the columns and their names differ in number")
    given, container = None, Container()
    if stored["container"] is not None:
        given = as_table(_read_native(stored["container"], len(index), len(labels), file))
        container = given.container
    elif levels := VALUE.read(stored["from_index"], file) if "from_index" in stored else ():
        known = all(name in index.names and name in labels for name in levels)
        require(known, "a level is not in the index")
        container = Indexed(tuple(levels))
    columns = {}
    for position, own in enumerate(stored["columns"]):
        series = series_at(given, position) if given and own is None else SERIES.read(own, file)
        require(len(series) == len(index), "the columns differ in length")
        columns[position] = series
    frame = pd.DataFrame(columns).set_axis(index).set_axis(labels, axis=1)
    frame.attrs = VALUE.read(stored["attrs"], file)
    table = CodedTable(frame, container)
    require(len(stored["codings"]) <= len(labels), "a column is coded twice")
    for coding in stored["codings"]:
        position, examples = coding["position"], SERIES.read(coding["examples"], file)
        fields, own = _CODING.read(coding, file), encode(None, series_at(table, position))
        # A later release may number the levels otherwise, and the stored cells follow the file.
        if any(getattr(own, name) != value for name, value in fields.items()):
            model = Column(table.labels[position], values=own.values, fill=own.fill, **fields)
            table.code_like(position, model, examples)
        table.examples[position] = examples
    return table


def _write_native(table: Table, file: Writer) -> dict | None:
    if type(table.container) in (Container, Indexed):
        return None
    width = table.container.to_pandas().shape[1]  # type: ignore[attr-defined]
    native = table.container.restore(table.frame.iloc[:, :width], ())
    if isinstance(table.container, Array):
        values, masked = np.ma.getdata(native), np.ma.isMaskedArray(native)
        plain = values.dtype.kind in "biufcmM"
        file.reserve(0 if plain else values.nbytes)
        return {
            "type": "numpy",
            "dtype": values.dtype.str,
            "values": file.array(values) if plain else VALUES.write(values.ravel(), file),
            "mask": file.array(np.ma.getmaskarray(native)) if masked else None,
        }
    if hasattr(native, "get_columns"):
        columns = [[s.name, arrow_polars.write_polars(s, file)] for s in native.get_columns()]
        return {"type": "polars", "columns": columns}
    arrays = [arrow_polars.write_arrow(column, file) for column in native.columns]
    return {"type": "arrow", "schema": arrow_polars.write_schema(native.schema), "columns": arrays}


def _read_native(stored: dict, rows: int, most_columns: int, file: Reader) -> Any:
    if stored["type"] == "numpy":
        values = _read_numpy(stored, rows, file)
        require(values.size <= rows * most_columns, "the container has too many columns")
        return values
    require(len(stored["columns"]) <= most_columns, "the container has too many columns")
    if stored["type"] == "polars":
        columns = {
            name: arrow_polars.read_polars(column, file) for name, column in stored["columns"]
        }
        return arrow_polars.library("polars").DataFrame(columns)
    arrays = [arrow_polars.read_arrow(column, file) for column in stored["columns"]]
    schema = arrow_polars.read_schema(stored["schema"])
    return arrow_polars.library("pyarrow").Table.from_arrays(arrays, schema=schema)


def _read_numpy(stored: dict, rows: int, file: Reader) -> np.ndarray:
    if isinstance(stored["values"], str):
        values = file.array(stored["values"])
    else:
        dtype, objects = np.dtype(str(stored["dtype"])), VALUES.read(stored["values"], file)
        file.reserve(dtype.itemsize * len(objects))
        values = object_array(objects).astype(dtype).reshape(rows, -1)
    return (
        values if stored["mask"] is None else np.ma.array(values, mask=file.array(stored["mask"]))
    )
