"""pandas columns and indexes of every dtype, exactly."""

from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.saving import arrow_polars
from bayesimp.saving.archive import Reader, Writer, require
from bayesimp.saving.objects import VALUE, VALUES, object_array, zone_name, zone_of
from bayesimp.saving.schema import Codec

_MASKED = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}


def _write_series(series: pd.Series, file: Writer) -> dict:
    dtype, array = series.dtype, series.array
    if isinstance(dtype, np.dtype):
        if dtype.kind in "OSU":
            return {"type": "object", "values": VALUES.write(series.to_numpy(), file)}
        return {"type": "numpy", "values": file.array(series.to_numpy())}
    if type(array) in _MASKED.values():
        values = array.to_numpy(dtype.numpy_dtype, na_value=0)
        return {"type": "nullable", "values": file.array(values), "null": file.array(array.isna())}
    if isinstance(dtype, pd.CategoricalDtype):
        codes, levels = file.array(array.codes), INDEX.write(dtype.categories, file)
        return {
            "type": "category",
            "codes": codes,
            "levels": levels,
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, pd.StringDtype):
        codes, texts = pd.factorize(series)
        file.reserve(_text_bytes(texts.tolist(), codes))
        kind = {"storage": dtype.storage, "missing": VALUE.write(dtype.na_value, file)}
        return {"type": "text", "codes": file.array(codes), "texts": texts.tolist(), **kind}
    if isinstance(dtype, pd.DatetimeTZDtype):
        instants = file.array(series.dt.tz_convert(None).to_numpy())
        zone = {"zone": zone_name(dtype.tz), "pytz": type(dtype.tz).__module__.startswith("pytz")}
        return {"type": "zoned", "utc": instants, **zone}
    if isinstance(dtype, pd.PeriodDtype):
        return {"type": "period", "ordinals": file.array(array.asi8), "dtype": dtype.name}
    if isinstance(dtype, pd.IntervalDtype):
        ends = {
            side: _write_series(pd.Series(getattr(array, side)), file) for side in ("left", "right")
        }
        return {"type": "interval", "closed": dtype.closed, **ends}
    if isinstance(dtype, pd.SparseDtype):
        dense = _write_series(pd.Series(array.to_dense(), dtype=dtype.subtype), file)
        return {"type": "sparse", "dense": dense, "fill": VALUE.write(dtype.fill_value, file)}
    if isinstance(dtype, pd.ArrowDtype):
        return {"type": "arrow", "array": arrow_polars.write_arrow(array.__arrow_array__(), file)}
    raise InputError(
        f"Can't save {series.name!r}, whose dtype {dtype} is not one of pandas' own. Convert the "
        "column and impute again, or keep the completed tables with write()."
    )


def _read_series(stored: dict, file: Reader) -> pd.Series:
    array = _read_array(stored, file)
    require(array.ndim == 1, "a column has several dimensions")
    return pd.Series(array, dtype=array.dtype, copy=True)


def _read_array(stored: dict, file: Reader) -> Any:
    match stored["type"]:
        case "object":
            return object_array(VALUES.read(stored["values"], file))
        case "numpy":
            return file.array(stored["values"])
        case "nullable":
            values = file.array(stored["values"])
            return _MASKED[values.dtype.kind](values, file.array(stored["null"]), copy=True)
        case "category":
            levels = INDEX.read(stored["levels"], file)
            return pd.Categorical.from_codes(file.array(stored["codes"]), levels, stored["ordered"])
        case "text":
            file.reserve(_text_bytes(stored["texts"], codes := file.array(stored["codes"])))
            return pd.array([*stored["texts"], None], _text_dtype(stored, file)).take(codes)
        case "zoned":
            instants = pd.DatetimeIndex(file.array(stored["utc"])).tz_localize("UTC")
            zone = zone_of(stored["zone"])
            if stored.get("pytz"):  # what pandas 2 makes of a name, and not equal to zoneinfo's
                zone = getattr(zone, "key", zone)
            return instants.tz_convert(zone).array
        case "period":
            dtype = pd.PeriodDtype(stored["dtype"])
            return pd.arrays.PeriodArray(file.array(stored["ordinals"]), dtype=dtype)
        case "interval":
            ends = (_read_series(stored[side], file) for side in ("left", "right"))
            return pd.arrays.IntervalArray.from_arrays(*ends, stored["closed"])
        case "sparse":
            dense, fill = _read_array(stored["dense"], file), VALUE.read(stored["fill"], file)
            return pd.arrays.SparseArray(dense, dtype=pd.SparseDtype(dense.dtype, fill))
        case "arrow":
            return pd.arrays.ArrowExtensionArray(arrow_polars.read_arrow(stored["array"], file))
    raise KeyError(stored["type"])


def _text_bytes(texts: list[str], codes: np.ndarray) -> int:
    """Arrow holds a text anew in each row that has it."""
    require(all(type(text) is str for text in texts), "a text column holds something else")
    lengths = np.array([*(len(text.encode(errors="replace")) for text in texts), 0])
    return 8 * codes.size + int(lengths[codes].sum())


def _text_dtype(stored: dict, file: Reader) -> Any:
    """As it was, or the nearest that this installation has."""
    missing = VALUE.read(stored["missing"], file)
    for storage in (stored["storage"], "python"):
        try:
            return pd.StringDtype(storage) if missing is pd.NA else pd.StringDtype(storage, missing)
        except ImportError:
            continue
        except TypeError:  # before pandas 2.3
            break
    return object


def _write_index(index: pd.Index, file: Writer) -> dict:
    names = {"names": VALUES.write(index.names, file)}
    if isinstance(index, pd.RangeIndex):
        file.reserve(8 * len(index))
        return names | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        levels = [_write_index(level, file) for level in index.levels]
        return names | {"levels": levels, "codes": [file.array(codes) for codes in index.codes]}
    regular = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    values = _write_series(pd.Series(index, dtype=index.dtype), file)
    return names | {"values": values, "frequency": index.freqstr if regular else None}


def _read_index(stored: dict, file: Reader) -> pd.Index:
    names = list(VALUES.read(stored["names"], file))
    if "range" in stored:
        file.reserve(8 * len(steps := range(*stored["range"])))
        return pd.RangeIndex.from_range(steps, name=names[0])
    if "levels" in stored:
        levels = [_read_index(level, file) for level in stored["levels"]]
        return pd.MultiIndex(levels, [file.array(codes) for codes in stored["codes"]], names=names)
    array = _read_array(stored["values"], file)
    index = pd.Index(array, dtype=array.dtype, name=names[0], tupleize_cols=False, copy=True)
    if stored["frequency"] is not None:
        try:
            index.freq = stored["frequency"]
        except ValueError:  # a calendar of the user's own, which has no name
            return index
    return index


SERIES, INDEX = Codec(_write_series, _read_series), Codec(_write_index, _read_index)
