"""Polars frames and Arrow tables. A column with nothing filled goes back as the same object."""

from collections.abc import Collection
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.table.containers import Container
from bayesimp.table.encoding import decimal_limits


class Columnar(Container):
    def __init__(self, data: Any) -> None:
        self._frame = nw.from_native(data, eager_only=True)

    def to_pandas(self) -> pd.DataFrame:
        # Column by column, because Polars' own conversion needs pyarrow and rounds large integers.
        return pd.DataFrame({s.name: _to_pandas(s) for s in self._frame.iter_columns()})

    def limits(self, position: int) -> tuple[float, float] | None:
        if position >= len(self._frame.columns):  # a derived column
            return None
        native = self._frame[:, position].to_native()
        return decimal_limits(native.type if hasattr(native, "type") else native.dtype)

    def restore(self, frame: pd.DataFrame, changed: Collection[int]) -> Any:
        native = self._frame.to_native()
        put = _put_polars if self._frame.implementation.is_polars() else _put_arrow
        for position in sorted({*changed, *range(len(self._frame.columns), frame.shape[1])}):
            native = put(native, str(frame.columns[position]), frame.iloc[:, position])
        return native

    def stack(self, versions: list[tuple[int, Any]]) -> Any:
        backend, ids = self._frame.implementation, np.arange(1, len(self._frame) + 1)

        def numbered(number: int, native: Any) -> Any:
            front = {".imp": np.full_like(ids, number), ".id": ids}
            parts = [nw.from_dict(front, backend=backend), nw.from_native(native, eager_only=True)]
            return nw.concat(parts, how="horizontal")

        return nw.concat([numbered(*version) for version in versions]).to_native()


def open_columnar(data: Any) -> Columnar | None:
    dependencies = nw.dependencies
    if dependencies.is_polars_lazyframe(data):
        raise InputError("Can't impute a LazyFrame. Call collect() on it first.")
    if dependencies.is_polars_dataframe(data) or dependencies.is_pyarrow_table(data):
        return Columnar(data)
    return None


def _to_pandas(series: Any) -> pd.Series:
    dtype = series.dtype
    if dtype.is_float():
        return pd.Series(series.to_numpy())
    if dtype == nw.Boolean or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)):
        null, truths = series.is_null().to_numpy(), dtype == nw.Boolean
        values = series.fill_null(False if truths else 0).to_numpy()
        masked = pd.arrays.BooleanArray if truths else pd.arrays.IntegerArray
        return pd.Series(masked(values, null) if null.any() else values)
    if dtype == nw.Datetime and dtype.time_zone is not None:
        instants = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(instants).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype in (nw.Datetime, nw.Duration, nw.Date):
        return pd.Series(series.to_numpy())
    if dtype in (nw.Categorical, nw.Enum):
        return _categories(series)
    return pd.Series(series.to_list(), dtype=object)


def _categories(series: Any) -> pd.Series:
    if series.implementation.is_pyarrow():
        return series.to_native().to_pandas()
    # The levels of a Polars Categorical are shared among columns, and have no order.
    declared = series.dtype.categories if series.dtype == nw.Enum else None
    return pd.Series(pd.Categorical(series.to_list(), declared, ordered=declared is not None))


def _put_arrow(table: Any, name: str, column: pd.Series) -> Any:
    import pyarrow as pa

    values = pa.array(column, from_pandas=True)
    if name not in table.column_names:
        return table.append_column(name, values)
    field = table.field(name)
    return table.set_column(table.column_names.index(name), field, values.cast(field.type))


def _put_polars(frame: Any, name: str, column: pd.Series) -> Any:
    import polars as pl

    dtype, null = frame.schema.get(name, pl.Float64), column.isna().to_numpy()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        instants = pl.Series(column.dt.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
        values = instants.dt.convert_time_zone(dtype.time_zone)
    elif column.dtype.kind in "iub":
        plain = column.to_numpy(getattr(column.dtype, "numpy_dtype", None), na_value=0)
        values = pl.Series(plain).scatter(np.flatnonzero(null), None)
    elif column.dtype.kind in "fmM":
        plain = column.to_numpy("M8[D]" if dtype == pl.Date else None)
        values = pl.Series(plain, nan_to_null=True)
    else:
        labels = [None if blank else v for v, blank in zip(column.tolist(), null, strict=True)]
        if dtype == pl.Enum and (new := set(labels) - {None, *dtype.categories}):
            dtype = pl.Enum([*dtype.categories, *map(str, new)])  # the `fill` of a filtered column
        values = pl.Series(labels, dtype=dtype)
    return frame.with_columns(values.cast(dtype).alias(name))
