"""A column encoded with the levels, origin and unit of another table's."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayesimp.errors import InputError
from bayesimp.table.column import Column, Kind
from bayesimp.table.containers import Container
from bayesimp.table.encoding import encode
from bayesimp.table.table import Table


class CodedTable(Table):
    """A table in which some columns are encoded as they were in an earlier one."""

    def __init__(self, frame: pd.DataFrame, container: Container | None = None) -> None:
        super().__init__(frame, container)
        self.examples: dict[int, pd.Series] = {}

    def code_like(self, position: int, model: Column, examples: pd.Series) -> None:
        self._columns[position] = coded_like(model, examples, series_at(self, position))
        self.examples[position] = examples


def series_at(table: Table, position: int) -> pd.Series:
    return table.frame.iloc[:, position].reset_index(drop=True)


def examples_of(table: Table, position: int) -> pd.Series:
    """A few values, the least first, whose own encoding has the column's origin and unit."""
    if isinstance(table, CodedTable) and position in table.examples:
        return table.examples[position]
    column, series = table.column(position), series_at(table, position)
    if column.categorical or column.missing.all():
        return _nullable(series.iloc[:0])
    least, most = np.nanargmin(column.values), np.nanargmax(column.values)
    examples = _nullable(series.iloc[[least, most]].reset_index(drop=True))
    if types.is_numeric_dtype(examples.dtype):
        return examples
    # The two ends may both lie on a coarser step of the clock than the column does.
    second = _decoded(series, np.array([column.values[least] + 1.0]))
    return pd.concat([examples, second], ignore_index=True)


def _nullable(series: pd.Series) -> pd.Series:
    plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub"
    return series.astype(pd.array(series.to_numpy()).dtype) if plain else series


def _decoded(examples: pd.Series, cells: np.ndarray) -> pd.Series:
    known = examples.dropna().reset_index(drop=True)
    wider = known.reindex(range(len(known) + len(cells)))
    return encode(None, wider).fill(cells).iloc[len(known) :]


def coded_like(model: Column, examples: pd.Series, series: pd.Series) -> Column:
    """Levels that `model` lacks get the codes after its own."""
    own = encode(model.label, series)
    if model.categorical:
        column = _with_levels(model, series, own)
    else:
        column = replace(model, values=_on_scale(model, examples, series, own))
    labels = pd.Series(column.levels, dtype=object)

    def fill(cells: np.ndarray) -> pd.Series:
        if _holds_any_number(series, model, examples):
            return own.fill(cells)
        drawn = labels.iloc[cells.astype(int)] if model.categorical else _decoded(examples, cells)
        merged = series.to_numpy(dtype=object, copy=True)
        merged[own.missing] = drawn.to_numpy(dtype=object)
        return pd.Series(merged, dtype=object).astype(series.dtype)

    return replace(column, fill=fill)


def _holds_any_number(series: pd.Series, model: Column, examples: pd.Series) -> bool:
    plain = model.kind is Kind.NUMBER and types.is_numeric_dtype(examples.dtype)
    return plain and types.is_float_dtype(series.dtype)


def _with_levels(model: Column, series: pd.Series, own: Column) -> Column:
    if own.kind is Kind.OTHER:
        raise _mismatch(model, series, own, "categories")
    seen, labels = pd.factorize(series[~own.missing].to_numpy(dtype=object))
    code_of = {level: code for code, level in enumerate(model.levels)}
    codes = np.array([code_of.setdefault(label, len(code_of)) for label in labels], float)
    values = np.full(len(series), np.nan)
    values[~own.missing] = codes[seen]
    listed = (*model.listed, *range(len(model.levels), len(code_of)))
    return replace(model, values=values, levels=tuple(code_of), listed=listed)


def _on_scale(model: Column, examples: pd.Series, series: pd.Series, own: Column) -> np.ndarray:
    if own.missing.all():
        return own.values
    times = [encode(None, s).kind is Kind.NUMBER and _is_duration(s) for s in (examples, series)]
    if own.kind is model.kind is Kind.NUMBER and not any(times):
        return own.values
    # Encoded together and counted from a common value, which loses no digits.
    objects = [*examples.iloc[:1].tolist(), *series[~own.missing].tolist()]
    joint = encode(model.label, pd.Series(objects, dtype=_shared_dtype(examples, series)))
    if joint.categorical or joint.kind is Kind.OTHER or examples.empty:
        raise _mismatch(model, series, own, f"values such as {objects[0]!r}")
    steps = (joint.values[1:] - joint.values[0]) * joint.unit / model.unit
    steps = np.where(np.abs(steps - np.round(steps)) < 1e-6, np.round(steps), steps)
    values = own.values.copy()
    values[~own.missing] = encode(None, examples).values[0] + steps
    return values


def _is_duration(series: pd.Series) -> bool:
    return types.infer_dtype(series.dropna().head(1).astype(object)).startswith("timedelta")


def _shared_dtype(examples: pd.Series, series: pd.Series) -> Any:
    zoned = [isinstance(s.dtype, pd.DatetimeTZDtype) for s in (examples, series)]
    if all(zoned):
        return pd.DatetimeTZDtype(
            max(examples.dt.unit, series.dt.unit, key=["s", "ms", "us", "ns"].index), examples.dt.tz
        )
    return series.dtype if series.dtype == examples.dtype else object


def _mismatch(model: Column, series: pd.Series, own: Column, trained: str) -> InputError:
    return InputError(
        f"Column {model.label!r} held {trained} in the imputed table, and in the new rows it "
        f"holds {series[~own.missing].iloc[0]!r}, of dtype {series.dtype}. Convert it to the same "
        "type."
    )


def possible_values(model: Column, examples: pd.Series) -> pd.Series:
    """Values that a dtype has to hold if it is to take the column's imputations."""
    if model.categorical:
        return pd.Series(model.levels, dtype=object)
    known = encode(None, examples).observed
    least, most = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    cells = np.array([least, least + (1.0 if model.whole else 0.5), 2 * most - least])
    return _decoded(examples, np.clip(cells, *model.limits)).astype(object)


def with_wider_dtype(series: pd.Series, model: Column, examples: pd.Series) -> pd.Series:
    """The series in its own dtype if that can hold the imputations, and else in one that can."""
    if _holds_any_number(series, model, examples):
        return series
    wanted, observed = possible_values(model, examples), series.dropna().astype(object)
    # A column with nothing in it has whatever dtype its reader guessed.
    guessed = observed.empty and (series.dtype == object or types.is_float_dtype(series.dtype))
    for dtype in [series.dtype] * (not guessed) + [examples.dtype]:
        if _survives(wanted, dtype) and _survives(observed, dtype):
            if dtype is series.dtype:
                return series
            return series.astype(object).where(series.notna(), None).astype(dtype)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.add_categories(wanted[~wanted.isin(series.cat.categories)])
    return series.astype(object)


def _survives(values: pd.Series, dtype: Any) -> bool:
    if isinstance(dtype, pd.CategoricalDtype):
        return bool(values.isin(dtype.categories).all())
    with suppress(TypeError, ValueError, OverflowError, NotImplementedError):
        return bool(values.astype(dtype).tolist() == values.tolist())
    return False
