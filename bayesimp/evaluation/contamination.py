"""Putting outliers into a table on purpose."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy.special import ndtri

from bayesimp.errors import InputError, listing, require_choice
from bayesimp.evaluation.chances import sample_rows
from bayesimp.evaluation.checking import read_seed, require_number, require_share
from bayesimp.evaluation.frames import like, positions
from bayesimp.table.table import Table, as_table


def contaminate(
    data: Any,
    share: float = 0.1,
    *,
    columns: Iterable[Hashable] | None = None,
    shift: float | Mapping[Hashable, float] = 5.0,
    spread: float = 1.0,
    per: str = "rows",
    seed: int | np.random.Generator | None = None,
) -> tuple[Any, np.ndarray]:
    """A copy of the table with outliers, and a (rows, columns) mask of the cells replaced.

    An outlier is its column's median plus `shift + spread * z` robust standard deviations, where z
    is standard normal. Missing cells stay missing, and whole numbers stay whole.

    Args:
        data: A pandas or Polars frame, an Arrow table or a 2-D array. It is never changed.
        share: Of the rows, or of each column's cells.
        columns: Those to contaminate. By default, all numbers with more than two values.
        shift: Where the outliers lie, or a place for each column that is to have any.
        spread: How widely they scatter.
        per: "rows" replaces all the columns in the same rows, and "cells" each in its own.
        seed: A number or a NumPy generator, which makes the result repeatable.

    Returns:
        The copy, and the mask.

    Raises:
        InputError: A column is not numeric, or an option is out of range.
    """
    table, generator = as_table(data), read_seed(seed)
    require_choice("unit", per, ("rows", "cells"), "per")
    chances, spread = np.full(len(table), require_share(share)), require_number("spread", spread, 0)
    frame, replaced = table.frame.copy(), np.zeros(table.frame.shape, bool)
    rows = sample_rows(chances, generator)
    for position, distance in _shifts(table, columns, shift).items():
        column, series = table.column(position), frame.iloc[:, position]
        present = ~column.missing
        hit = rows & present if per == "rows" else sample_rows(chances * present, generator)
        centre, scale = _centre_and_scale(column.observed)
        values = centre + scale * generator.normal(distance, spread, hit.sum())
        whole = (column.observed == np.round(column.observed)).all()
        values = np.clip(np.round(values) if whole else values, *column.limits) + column.origin
        array = series.array.copy()
        array[hit] = pd.Series(values).astype(series.dtype).array
        frame.isetitem(position, array)
        replaced[:, position] = hit
    return like(data, table, frame, replaced), replaced


def _shifts(table: Table, columns: Any, shift: Any) -> dict[int, float]:
    if isinstance(shift, Mapping):
        if columns is not None:
            raise InputError("A shift for each column already names the columns. Drop columns.")
        shifts = {table.position(label, "shift"): value for label, value in shift.items()}
    elif columns is not None:
        shifts = dict.fromkeys(positions(table, columns, "columns"), shift)
    else:
        shifts = {p: shift for p in range(len(table.labels)) if _distinct_numbers(table, p) > 2}
    if not shifts:
        raise InputError("There is no column to contaminate. Name one of numbers in columns.")
    if unfit := [table.labels[p] for p in shifts if _distinct_numbers(table, p) < 2]:
        raise InputError(f"Only numbers that vary can have outliers. Leave out {listing(unfit)}.")
    return {position: require_number("shift", value) for position, value in shifts.items()}


def _distinct_numbers(table: Table, position: int) -> int:
    series = table.frame.iloc[:, position]
    return series.nunique() if types.is_float_dtype(series) or types.is_integer_dtype(series) else 0


def _centre_and_scale(values: np.ndarray) -> tuple[float, float]:
    """The MAD, or the standard deviation where half of the values are tied."""
    median = np.median(values)
    return median, np.median(np.abs(values - median)) / ndtri(0.75) or values.std()
