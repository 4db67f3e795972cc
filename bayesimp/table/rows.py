"""A table with more rows, in the type that the user's has."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesimp.table.containers import Container, Indexed
from bayesimp.table.table import Table, as_table


def follows_from(series: pd.Series, groups: np.ndarray) -> bool:
    """Whether no group has two values. The cells may hold anything."""
    cells = series.astype(str).where(series.notna()) if series.dtype == object else series
    return bool((cells.groupby(groups).nunique() <= 1).all())


def with_rows(
    table: Table, copied: np.ndarray, added: np.ndarray, given: Mapping[int, pd.Series]
) -> Table:
    """The rows `copied`, with those that are `added` left empty, but for the `given` columns."""
    frame = table.frame.iloc[copied].reset_index(drop=True)
    for position in range(frame.shape[1]):
        series = frame.iloc[:, position]
        if position in given:
            frame.isetitem(position, given[position].array)
        elif added.any():
            nullable = series.convert_dtypes() if series.dtype.kind in "iub" else series
            frame.isetitem(position, nullable.mask(added))
    if isinstance(container := table.container, Indexed):
        return Table(frame.set_index(list(container.levels), drop=False), container)
    if type(container) is Container:
        return Table(frame)
    native = container.restore(table.frame, ())
    if isinstance(native, np.ndarray):
        return as_table(frame.to_numpy())
    longer = native.take(copied) if hasattr(native, "column_names") else native[copied]
    return as_table(as_table(longer).container.restore(frame, range(frame.shape[1])))
