"""Reading and rewriting the user's table, whatever its type."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.table.column import Column
from bayesimp.table.table import Table, as_table

__all__ = ["Table", "as_table", "in_listed_order", "like", "listed", "positions", "without_cells"]


def listed(given: Any) -> list[Any]:
    """One name stands for a list of one."""
    if given is None:
        return []
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def positions(table: Table, given: Any, option: str) -> list[int]:
    single = isinstance(given, tuple) and given in table.labels
    labels: list[Hashable] = [given] if single else listed(given)
    if not labels:
        raise InputError(f"{option} names no column. Name at least one.")
    return list(dict.fromkeys(table.position(label, option) for label in labels))


def in_listed_order(column: Column) -> np.ndarray:
    """The column as numbers. Categories count up in their own order, and text alphabetically."""
    values = column.values.copy()
    if column.categorical:
        values[~column.missing] = np.argsort(column.listed)[column.observed.astype(int)]
    return values


def without_cells(frame: pd.DataFrame, hidden: np.ndarray) -> pd.DataFrame:
    """Integers and booleans become nullable, and so stay what they are."""
    result = frame.copy()
    for position in np.flatnonzero(hidden.any(axis=0)).tolist():
        series = frame.iloc[:, position]
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
            series = series.convert_dtypes()
        result.isetitem(position, series.mask(hidden[:, position]))
    return result


def like(data: Any, table: Table, frame: pd.DataFrame, changed: np.ndarray) -> Any:
    """`frame`, which differs from `table` in the `changed` cells, in the type of `data`."""
    columns = np.flatnonzero(changed.any(axis=0)).tolist()
    result = table.container.restore(frame, columns)
    emptied = changed & frame.isna().to_numpy()
    if not (isinstance(data, np.ndarray) and emptied.any()):
        return result
    if np.ma.isMaskedArray(data):
        return np.ma.masked_where(emptied, result)
    if data.dtype.kind != "f":
        result = result.astype(float if data.dtype.kind in "iub" else object)
    result[emptied] = np.nan
    return result
