"""Labels and cells that are Python objects, as JSON.

Text, whole numbers, truth values and None are themselves. Anything else is {"tag": content}.
"""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bayesimp.saving.archive import Reader, Writer, require
from bayesimp.saving.schema import ARRAY, NUMBER, TEXT, Codec, converted, many, mapping


def _write(value: Any, file: Writer) -> Any:
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, np.generic) and value.dtype.kind in "biufcmM":
        return {"numpy": [value.dtype.str, value.tobytes().hex()]}
    if isinstance(value, np.str_ | np.bytes_):
        return _write(value.item(), file)
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "biufcmM":
            return {"array": file.array(value)}
        return {"objects": [_write(item, file) for item in value.tolist()]}
    if (tag := _TAG_OF.get(type(value))) is not None:
        return {tag: _TAGS[tag][1].write(value, file)}
    what = f"Values of type {type(value).__name__}, which are saved as text"
    return {"foreign": [file.keep(what, value), str(value)]}


def _read(stored: Any, file: Reader) -> Any:
    if not isinstance(stored, dict):
        require(stored is None or type(stored) in (str, int, bool), "a value has no tag")
        return stored
    ((tag, content),) = stored.items()
    if tag == "numpy":
        require((dtype := np.dtype(str(content[0]))).kind in "biufcmM", "a number has an odd type")
        return np.frombuffer(bytes.fromhex(content[1]), dtype)[0]
    if tag == "foreign":
        return file.kept(content[0], str(content[1]))
    if tag == "objects":
        return object_array(VALUES.read(content, file))
    return ARRAY.read(content, file).copy() if tag == "array" else _TAGS[tag][1].read(content, file)


VALUE = Codec(_write, _read)
VALUES = many(VALUE)


def object_array(values: Any) -> np.ndarray:
    return np.fromiter(values, object, len(values))


def zone_name(zone: Any) -> str | float | None:
    """A zone's name, or a fixed offset in seconds."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return float(offset.total_seconds())
    return "dateutil/" + str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]


def zone_of(name: str | float | None) -> Any:
    if name is None or not isinstance(name, str):
        return None if name is None else dt.timezone(dt.timedelta(seconds=name))
    zone = ZoneInfo(name.removeprefix("dateutil/"))  # which refuses paths
    return pd.DatetimeTZDtype(tz=name).tz if name.startswith("dateutil/") else zone


def _parts(split: Any, join: Any) -> Codec:
    return converted(VALUES, split, lambda parts: join(*parts))


def _on_the_clock(kind: Any) -> Codec:
    return _parts(
        lambda v: (v.replace(tzinfo=None).isoformat(), v.fold, zone_name(v.tzinfo)),
        lambda text, fold, zone: kind.fromisoformat(text).replace(fold=fold, tzinfo=zone_of(zone)),
    )


def _timestamp(instant: np.datetime64, zone: str | float | None) -> pd.Timestamp:
    plain = pd.Timestamp(instant)
    return plain if zone is None else plain.tz_localize("UTC").tz_convert(zone_of(zone))


_TAGS: dict[str, tuple[type, Codec]] = {
    "float": (float, NUMBER),
    "complex": (complex, _parts(lambda v: (v.real, v.imag), complex)),
    "decimal": (Decimal, converted(TEXT, str, Decimal)),
    "fraction": (Fraction, _parts(Fraction.as_integer_ratio, lambda a, b: Fraction(a, b))),
    "bytes": (bytes, converted(TEXT, bytes.hex, bytes.fromhex)),
    "uuid": (UUID, converted(TEXT, str, UUID)),
    "tuple": (tuple, VALUES),
    "list": (list, many(VALUE, list)),
    "set": (set, many(VALUE, set)),
    "frozenset": (frozenset, many(VALUE, frozenset)),
    "dict": (dict, mapping(VALUE, VALUE)),
    "date": (dt.date, converted(TEXT, dt.date.isoformat, dt.date.fromisoformat)),
    "time": (dt.time, _on_the_clock(dt.time)),
    "datetime": (dt.datetime, _on_the_clock(dt.datetime)),
    "timedelta": (
        dt.timedelta,
        _parts(lambda v: (v.days, v.seconds, v.microseconds), dt.timedelta),
    ),
    "na": (type(pd.NA), _parts(lambda v: (), lambda: pd.NA)),
    "nat": (type(pd.NaT), _parts(lambda v: (), lambda: pd.NaT)),
    "timestamp": (pd.Timestamp, _parts(lambda v: (v.asm8, zone_name(v.tz)), _timestamp)),
    "duration": (pd.Timedelta, _parts(lambda v: (v.asm8,), pd.Timedelta)),
    "period": (
        pd.Period,
        _parts(lambda v: (int(v.ordinal), v.freqstr), lambda n, f: pd.Period(ordinal=n, freq=f)),
    ),
    "interval": (pd.Interval, _parts(lambda v: (v.left, v.right, v.closed), pd.Interval)),
}
_TAG_OF = {kind: tag for tag, (kind, _) in _TAGS.items()}
