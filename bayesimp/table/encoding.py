"""A pandas column of any dtype as a `Column`."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayesimp.errors import InputError
from bayesimp.table.column import Column, Kind

_EXACT_IN_FLOAT = 2**53
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}
_TIMES = {"date", "datetime", "datetime64", "timedelta", "timedelta64"}
_CLOCK_STEPS = ("1D", "1h", "1min", "1s", "1ms", "1us", "1ns")


def encode(label: Hashable, series: pd.Series) -> Column:
    missing = missing_cells(series)
    content = _content(series.dtype, series[~missing])
    if content in _NUMBERS:
        return _numbers(label, series, missing, content)
    if content in _TIMES:
        # Dates in several time zones, or beyond the years that pandas holds, stay labels.
        with suppress(ValueError, TypeError, OverflowError):
            return _times(label, series, missing, content)
    if content != "complex":
        with suppress(TypeError, NotImplementedError):  # lists and the like can't be compared
            return _categories(label, series, missing)
    return Column(label, Kind.OTHER, np.where(missing, np.nan, 0.0), lambda cells: series)


def missing_cells(series: pd.Series) -> np.ndarray:
    if types.is_float_dtype(series.dtype):
        # Arrow and nullable floats can hold NaN beside their own missing value.
        return np.isnan(series.to_numpy(dtype=float, na_value=np.nan))
    return series.isna().to_numpy()


def _content(dtype: Any, observed: pd.Series) -> str:
    if isinstance(dtype, pd.CategoricalDtype):
        return "categorical"
    if isinstance(dtype, pd.PeriodDtype):
        return "datetime"
    by_kind = {"i": "integer", "u": "integer", "f": "floating", "b": "boolean", "c": "complex"}
    if dtype.kind in by_kind:
        return by_kind[dtype.kind]
    if isinstance(dtype, pd.ArrowDtype):
        if str(dtype).startswith("dictionary"):
            return "categorical"
        observed = observed.head(1).astype(object)
    return types.infer_dtype(observed)


def _setter(
    series: pd.Series, missing: np.ndarray, convert: Callable[[np.ndarray], Any]
) -> Callable[[np.ndarray], pd.Series]:
    bits = np.packbits(missing)  # it lives as long as the result does

    def fill(cells: np.ndarray) -> pd.Series:
        sparse = isinstance(series.dtype, pd.SparseDtype)
        array = series.to_numpy(copy=True) if sparse else series.array.copy()
        array[np.unpackbits(bits, count=len(series)).view(bool)] = convert(cells)
        return pd.Series(array, dtype=series.dtype, copy=False)

    return fill


def _spread(missing: np.ndarray, observed: Any) -> np.ndarray:
    values = np.full(len(missing), np.nan)
    values[~missing] = observed
    return values


def _numbers(label: Hashable, series: pd.Series, missing: np.ndarray, content: str) -> Column:
    if content == "integer":
        return _integers(label, series, missing)
    if content == "floating" and series.dtype != object:
        values = series.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = _spread(missing, series[~missing].astype(object).to_numpy(dtype=float))
    if np.isinf(values).any():
        raise InputError(
            f"Column {label!r} has an infinite value in row {np.isinf(values).argmax() + 1}. "
            "Replace infinite values by a number, or by a missing value to have them imputed."
        )
    if content == "decimal":
        places = max([0, *(-v.as_tuple().exponent for v in series[~missing])])
        fill = _setter(series, missing, lambda cells: [Decimal(f"{c:.{places}f}") for c in cells])
        limits = decimal_limits(getattr(series.dtype, "pyarrow_dtype", None))
        return Column(label, Kind.NUMBER, values, fill, limits=limits or (-np.inf, np.inf))
    storage = _storage(series.dtype, np.dtype(float))
    largest = float(np.finfo(storage).max) if storage.itemsize < 8 else np.inf
    fill = _setter(series, missing, lambda cells: cells.astype(storage))
    return Column(label, Kind.NUMBER, values, fill, limits=(-largest, largest))


def decimal_limits(dtype: Any) -> tuple[float, float] | None:
    """Of an Arrow or Polars decimal type with so few digits that a draw could outgrow them."""
    digits = getattr(dtype, "precision", None)
    if digits is None or digits > 15:
        return None
    largest = (10**digits - 1) / 10**dtype.scale
    return -largest, largest


def _storage(dtype: Any, default: np.dtype) -> np.dtype:
    storage = np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))
    return storage if storage.kind in "iuf" else default


def _integers(label: Hashable, series: pd.Series, missing: np.ndarray) -> Column:
    storage = _storage(series.dtype, np.dtype(object))
    observed = series[~missing].to_numpy(dtype=storage)
    least, most = (int(observed.min()), int(observed.max())) if len(observed) else (0, 0)
    # Counted from the least of them where a float would drop their last digits.
    origin = least if max(-least, most) > _EXACT_IN_FLOAT else 0
    values = _spread(missing, observed.astype(object) - origin if origin else observed)
    low, high = -np.inf, np.inf
    if storage.kind != "O":
        low, high = np.iinfo(storage).min, np.iinfo(storage).max

    def convert(cells: np.ndarray) -> np.ndarray:
        return np.array([min(max(origin + round(c), low), high) for c in cells.tolist()], storage)

    return Column(
        label,
        Kind.INTERVAL if origin else Kind.NUMBER,
        values,
        _setter(series, missing, convert),
        whole=True,
        limits=(float(low - origin), float(high - origin)),
        origin=float(origin),
    )


def _periods(label: Hashable, series: pd.Series, missing: np.ndarray) -> Column:
    """The ordinals of a half-year ("2Q") count quarters, so they go in steps of two."""
    ordinals = series.array.asi8[~missing]
    origin = int(ordinals.min())
    step = int(np.gcd.reduce(ordinals - origin, initial=series.dtype.freq.n))

    def convert(cells: np.ndarray) -> Any:
        counted = origin + step * np.round(cells).astype(np.int64)
        return pd.arrays.PeriodArray(counted, dtype=series.dtype)

    values, fill = _spread(missing, (ordinals - origin) // step), _setter(series, missing, convert)
    return Column(label, Kind.INTERVAL, values, fill, whole=True, origin=origin, unit=step)


def _times(label: Hashable, series: pd.Series, missing: np.ndarray, content: str) -> Column:
    """Dates and durations, counted in the coarsest step of the clock that they all fall on."""
    observed = series[~missing]
    if observed.empty:
        raise ValueError("no origin to count from")
    if isinstance(series.dtype, pd.PeriodDtype):
        return _periods(label, series, missing)

    duration = content.startswith("timedelta")
    native = isinstance(series.dtype, np.dtype | pd.DatetimeTZDtype) and series.dtype != object
    index_type: Any = pd.TimedeltaIndex if duration else pd.DatetimeIndex
    times = index_type(observed if native else observed.tolist())
    zone = getattr(times, "tz", None)
    # Local midnights are whole days apart only on the wall clock.
    wall_clock = zone is not None and bool((times == times.normalize()).all())
    times = times.tz_localize(None) if wall_clock else times
    tick = pd.Timedelta(1, times.unit)
    ticks, origin = times.asi8, 0 if duration else int(times.asi8.min())
    steps = (max(1, pd.Timedelta(step) // tick) for step in _CLOCK_STEPS)
    step = next(step for step in steps if not ((ticks % step) - origin % step).any())

    def convert(cells: np.ndarray) -> Any:
        counted = np.round(cells).astype(np.int64) * step + origin
        result = index_type(counted.view(f"{'m' if duration else 'M'}8[{times.unit}]"))
        if wall_clock:
            first_of_two = np.ones(len(result), bool)
            result = result.tz_localize(zone, ambiguous=first_of_two, nonexistent="shift_forward")
        elif zone is not None:
            result = result.tz_localize("UTC").tz_convert(zone)
        if native:
            return result
        return list(result.date) if content == "date" else result.tolist()

    values = _spread(missing, ticks // step - origin // step)
    reach = 0.99 * np.iinfo(np.int64).max
    return Column(
        label,
        Kind.NUMBER if duration else Kind.INTERVAL,
        values,
        _setter(series, missing, convert),
        whole=True,
        limits=((-reach - origin) // step, (reach - origin) // step),
        origin=origin / (pd.Timedelta(days=1) // tick),
        unit=step / (pd.Timedelta(days=1) // tick),
    )


def _categories(label: Hashable, series: pd.Series, missing: np.ndarray) -> Column:
    present = np.flatnonzero(~missing)
    observed = series.iloc[present]
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        observed = pd.Series(observed.array.__arrow_array__().to_pandas())
        dtype = observed.dtype
    seen, _ = pd.factorize(observed)
    _, first, counts = np.unique(seen, return_index=True, return_counts=True)
    labels = observed.iloc[first].tolist()
    if isinstance(dtype, pd.CategoricalDtype):
        listed = np.argsort(observed.cat.codes.to_numpy()[first])
    else:
        listed = np.array(sorted(range(len(labels)), key=lambda i: str(labels[i])), dtype=int)
    ordered = bool(getattr(dtype, "ordered", False))
    # By frequency and then by first appearance, so that no result depends on the labels.
    by_code = listed if ordered else np.argsort(-counts, kind="stable")
    code_of = np.argsort(by_code)
    examples = present[first[by_code]]

    def fill(cells: np.ndarray) -> pd.Series:
        rows = np.arange(len(series))
        rows[missing] = examples[cells.astype(int)]
        return pd.Series(series.array.take(rows), dtype=series.dtype, copy=False)

    return Column(
        label,
        Kind.ORDERED if ordered else Kind.NOMINAL,
        _spread(missing, code_of[seen]),
        fill,
        levels=tuple(labels[i] for i in by_code),
        listed=tuple(code_of[listed].tolist()),
        whole=True,
    )
