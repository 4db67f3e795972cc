"""Arrow and Polars columns, with their exact types, as plain arrays and JSON."""

from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from bayesimp.errors import InputError
from bayesimp.saving.archive import Reader, Writer, require
from bayesimp.saving.objects import VALUES

_WIDTHS = (8, 16, 32, 64)
_CELL_BYTES = 8  # where a type does not say
_POLARS_NUMBERS = {f"{kind}{width}" for kind in ("Int", "UInt", "Float") for width in _WIDTHS}
_POLARS_TIMES = {"Date", "Time", "Datetime", "Duration"}
# Each other Polars type that can be stored, with the attributes that make it.
_POLARS_TYPES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys([*_POLARS_NUMBERS, "Int128", "UInt128", "Boolean", "String", "Binary"], ()),
    **dict.fromkeys(["Date", "Time", "Categorical", "Null", "Object"], ()),
    "Datetime": ("time_unit", "time_zone"),
    "Duration": ("time_unit",),
    "Decimal": ("precision", "scale"),
}


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"The saved table has {name} columns. Install {name} to load it."
        ) from None


def write_schema(schema: Any) -> str:
    """In Arrow's own notation, which holds types and metadata but no data."""
    return str(schema.serialize().to_pybytes().hex())


def read_schema(stored: str) -> Any:
    pa = library("pyarrow")
    return pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(stored)))


def _bits_of(kind: Any) -> Any:
    """The integer type with the same layout, if there is one."""
    pa = library("pyarrow")
    fixed = pa.types.is_primitive(kind) and not pa.types.is_null(kind)
    return getattr(pa, f"int{kind.bit_width}")() if fixed and kind.bit_width in _WIDTHS else None


def write_arrow(chunks: Any, file: Writer) -> dict:
    pa = library("pyarrow")
    array = chunks.combine_chunks() if isinstance(chunks, pa.ChunkedArray) else chunks
    stored = {"schema": write_schema(pa.schema([("", array.type)]))}
    if pa.types.is_dictionary(array.type):
        parts = {part: getattr(array, part) for part in ("indices", "dictionary")}
        return stored | {name: write_arrow(part, file) for name, part in parts.items()}
    if (bits := _bits_of(array.type)) is None:
        file.reserve(_unwritten(objects := array.to_pylist()) * _arrow_bytes(array.type))
        return stored | {"objects": VALUES.write(objects, file)}
    values, null = array.view(bits).fill_null(0).to_numpy(), np.asarray(array.is_null())
    # Floats are stored as floats, for anyone who reads the arrays.
    values = values.view(f"f{values.itemsize}") if pa.types.is_floating(array.type) else values
    return stored | {"values": file.array(values), "null": file.array(null)}


def _arrow_bytes(kind: Any) -> int:
    """What a null of this type occupies, which its one word of JSON does not show."""
    inner = sum(_arrow_bytes(kind.field(i).type) for i in range(kind.num_fields))
    own = _CELL_BYTES
    with suppress(ValueError):  # which a type of no fixed width raises
        own = -(-kind.bit_width // 8)
    return int(own + getattr(kind, "list_size", 1) * inner)


def _unwritten(objects: Any) -> int:
    """How many values, at any depth, may take their type's room with no JSON to show for it."""
    if isinstance(objects, dict):  # a struct's absent fields are null
        return 1 + _unwritten(list(objects.values()))
    if isinstance(objects, list | tuple | set | frozenset):
        return sum(map(_unwritten, objects))
    return objects.size if isinstance(objects, np.ndarray) else objects is None


def read_arrow(stored: dict, file: Reader) -> Any:
    pa, kind = library("pyarrow"), read_schema(stored["schema"]).field(0).type
    if "dictionary" in stored:
        parts = (read_arrow(stored[part], file) for part in ("indices", "dictionary"))
        return pa.DictionaryArray.from_arrays(*parts, ordered=kind.ordered)
    if "objects" in stored:
        objects = VALUES.read(stored["objects"], file)
        file.reserve(_unwritten(objects) * _arrow_bytes(kind))
        return pa.array(objects, kind, from_pandas=False)
    values = file.array(stored["values"])
    return pa.array(values.view(f"i{values.itemsize}"), mask=file.array(stored["null"])).view(kind)


def _write_polars_type(dtype: Any, file: Writer) -> dict:
    name = dtype.base_type().__name__
    if name == "Enum":
        return {"name": name, "levels": dtype.categories.to_list()}
    if name == "Struct":
        fields = [[field.name, _write_polars_type(field.dtype, file)] for field in dtype.fields]
        return {"name": name, "fields": fields}
    if name in ("List", "Array"):
        inner = _write_polars_type(dtype.inner, file)
        return {"name": name, "inner": inner, "size": getattr(dtype, "size", None)}
    if name not in _POLARS_TYPES:
        raise InputError(f"Can't save a Polars column of type {name}. Cast it, and impute again.")
    return {"name": name} | {option: getattr(dtype, option) for option in _POLARS_TYPES[name]}


def _read_polars_type(stored: dict) -> tuple[Any, int]:
    """Also the cells that one value of it occupies."""
    pl, name = library("polars"), stored["name"]
    if name == "Enum":
        return pl.Enum(stored["levels"]), 1
    if name == "Struct":
        fields = {label: _read_polars_type(inner) for label, inner in stored["fields"]}
        cells = sum(count for _, count in fields.values())
        return pl.Struct({label: inner for label, (inner, _) in fields.items()}), cells
    if name in ("List", "Array"):
        inner, cells = _read_polars_type(stored["inner"])
        size = stored["size"]
        return (pl.List(inner), cells) if size is None else (pl.Array(inner, size), size * cells)
    options = [stored[option] for option in _POLARS_TYPES[name]]
    return getattr(pl, name)(*options), 1


def write_polars(series: Any, file: Writer) -> dict:
    stored = {"dtype": (dtype := _write_polars_type(series.dtype, file))}
    if dtype["name"] not in _POLARS_NUMBERS | _POLARS_TIMES:
        _, cells = _read_polars_type(dtype)
        file.reserve(_unwritten(objects := series.to_list()) * cells * _CELL_BYTES)
        return stored | {"objects": VALUES.write(objects, file)}
    values, null = series.to_physical().fill_null(0).to_numpy(), series.is_null().to_numpy()
    return stored | {"values": file.array(values), "null": file.array(null)}


def read_polars(stored: dict, file: Reader) -> Any:
    pl, (dtype, cells) = library("polars"), _read_polars_type(stored["dtype"])
    if "objects" in stored:
        objects = VALUES.read(stored["objects"], file)
        file.reserve(_unwritten(objects) * cells * _CELL_BYTES)
        return pl.Series(list(objects), dtype=dtype)
    require(stored["dtype"]["name"] in _POLARS_NUMBERS | _POLARS_TIMES, "a column has no values")
    values, null = file.array(stored["values"]), file.array(stored["null"])
    require(values.ndim == 1 and values.shape == null.shape, "a column's parts differ in length")
    return pl.Series(values.copy()).scatter(np.flatnonzero(null), None).cast(dtype)
