"""How far imputed cells lie from the values that were hidden.

Each measure takes the `full` table, the `incomplete` one and one `completed` table, and scores the
cells that only the second lacks. It is NaN if there is no such cell of its kind, or if one of them
was left empty.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayesimp.errors import InputError
from bayesimp.table.table import as_table

_MOST_ENERGY_ROWS, _MOST_ENERGY_LEVELS = 2000, 100
_LEAST_INDICATOR_SD = 0.2  # or one rare category would outweigh every other column


def is_number(series: pd.Series) -> bool:
    """Dates are numbers, and a code with two values is a category."""
    known = series.dropna()
    content = types.infer_dtype(known.head(20) if known.dtype == object else known)
    plain = content in ("integer", "floating", "mixed-integer-float", "decimal")
    return (plain or content.startswith(("date", "timedelta"))) and known.nunique() > 2


def as_numbers(series: pd.Series) -> np.ndarray:
    """Times count in seconds."""
    if not types.is_numeric_dtype(series):
        content = types.infer_dtype(series.dropna())
        if content.startswith("date"):
            series = pd.to_datetime(series, utc=True) - pd.Timestamp(0, tz="UTC")
        if content.startswith(("date", "timedelta")):
            series = pd.to_timedelta(series).dt.total_seconds()
    return series.to_numpy(dtype=float, na_value=np.nan)


def _aligned(*tables: Any) -> list[pd.DataFrame]:
    first, *others = (t if isinstance(t, pd.DataFrame) else as_table(t).frame for t in tables)
    if any(len(t) != len(first) or set(t.columns) != set(first.columns) for t in others):
        raise InputError("The tables must have the same columns, and the same rows in one order.")
    return [first, *others]


def _scored(tables: tuple, numbers: bool) -> Iterator[tuple[pd.Series, pd.Series, np.ndarray]]:
    """A true column, the completed one, and its hidden rows."""
    full, incomplete, completed = _aligned(*tables)
    for label, true in full.items():
        hidden = incomplete[label].isna().to_numpy() & true.notna().to_numpy()
        if hidden.any() and is_number(true) == numbers:
            yield true, completed[label], hidden


def _numbers(*tables: Any) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """A column's hidden values, their imputations, and its standard deviation."""
    for true, found, hidden in _scored(tables, numbers=True):
        values = as_numbers(true)
        yield values[hidden], as_numbers(found)[hidden], float(np.nanstd(values, ddof=1))


def _mean(values: list[float]) -> float:
    return float(np.mean(values)) if values else np.nan


def err_c(full: Any, incomplete: Any, completed: Any) -> float:
    """The share of hidden categories that were imputed wrongly (Templ et al., 2011, eq. 5).

    Args:
        full: The true table.
        incomplete: The same with cells hidden.
        completed: One completed table.

    Returns:
        The score, or NaN if a hidden cell was left empty or there is none to score.
    """
    wrong: list[float] = []
    for true, found, hidden in _scored((full, incomplete, completed), numbers=False):
        if found[hidden].isna().any():
            return np.nan
        wrong += list(true[hidden].to_numpy(object) != found[hidden].to_numpy(object))
    return _mean(wrong)


def err_s(full: Any, incomplete: Any, completed: Any) -> float:
    """The mean relative error, where a wrong or missed 0 counts 1 (Templ et al., 2011, eq. 6).

    Args:
        full: The true table.
        incomplete: The same with cells hidden.
        completed: One completed table.

    Returns:
        The score, or NaN if a hidden cell was left empty or there is none to score.
    """
    errors: list[float] = []
    for true, found, _ in _numbers(full, incomplete, completed):
        # An imputed 0 has a relative error of 1 as it is.
        at_zero = np.abs(np.sign(found))
        errors += list(np.divide(np.abs(found - true), np.abs(true), out=at_zero, where=true != 0))
    return _mean(errors)


def mape(full: Any, incomplete: Any, completed: Any) -> float:
    """The mean absolute percentage error, averaged over the columns. True zeros have none.

    Args:
        full: The true table.
        incomplete: The same with cells hidden.
        completed: One completed table.

    Returns:
        The score, or NaN if a hidden cell was left empty or there is none to score.
    """
    columns = _numbers(full, incomplete, completed)
    ratios = (found[true != 0] / true[true != 0] for true, found, _ in columns)
    return _mean([100 * np.abs(ratio - 1).mean() for ratio in ratios if len(ratio)])


def nrmse(full: Any, incomplete: Any, completed: Any) -> float:
    """The root mean squared error in each column's standard deviations, averaged over them.

    Args:
        full: The true table.
        incomplete: The same with cells hidden.
        completed: One completed table.

    Returns:
        The score, or NaN if a hidden cell was left empty or there is none to score.
    """
    columns = _numbers(full, incomplete, completed)
    return _mean([np.sqrt(np.mean(((found - true) / sd) ** 2)) for true, found, sd in columns])


def mse_cor(full: Any, incomplete: Any, completed: Any) -> float:
    """The squared errors of the p numeric columns' correlations, summed and divided by p.

    Cells that `full` lacks take no part (Templ, 2023, eq. 3).

    Args:
        full: The true table.
        incomplete: The same with cells hidden.
        completed: One completed table.

    Returns:
        The score, or NaN if a hidden cell was left empty or there is none to score.
    """
    full, _, completed = _aligned(full, incomplete, completed)
    labels = [label for label, series in full.items() if is_number(series)]
    if len(labels) < 2:
        return np.nan
    true, found = (
        np.array([as_numbers(t[label]) for label in labels]).T for t in (full, completed)
    )
    if np.isnan(found[~np.isnan(true)]).any():
        return np.nan
    before, after = (
        pd.DataFrame(np.where(np.isnan(true), np.nan, t)).corr() for t in (true, found)
    )
    return float(((before - after).to_numpy()[before.notna()] ** 2).sum() / len(labels))


def energy_distance(full: Any, incomplete: Any, completed: Any) -> float:
    """How far the completed rows' distribution lies from that of the true ones (Székely and Rizzo).

    Unlike a squared error, it does not reward imputing the mean. Numbers are standardised,
    categories become indicators, and cells that `full` lacks take no part. A long table is scored
    on 2,000 evenly spaced rows. The result is NaN if a hidden cell was left empty.

    Args:
        full: The true table.
        incomplete: The same with cells hidden.
        completed: One completed table.

    Returns:
        The score, or NaN if a hidden cell was left empty or there is none to score.
    """
    from scipy.spatial.distance import cdist

    full, _, completed = _aligned(full, incomplete, completed)
    rows = np.linspace(0, len(full) - 1, min(len(full), _MOST_ENERGY_ROWS)).round().astype(int)
    parts = [_coordinates(full[label].iloc[rows], completed[label].iloc[rows]) for label in full]
    true, found = np.concatenate(parts, axis=2)
    return float(
        2 * cdist(true, found).mean() - cdist(true, true).mean() - cdist(found, found).mean()
    )


def _coordinates(true: pd.Series, found: pd.Series) -> np.ndarray:
    """(2, rows, coordinates) for one column of both tables."""
    known = true.notna().to_numpy()
    if not known.any():
        return np.zeros((2, len(true), 0))
    if is_number(true):
        values, least = np.array([as_numbers(true), as_numbers(found)])[..., None], 1e-300
    else:
        codes = pd.factorize(np.r_[true.to_numpy(object), found.to_numpy(object)])[0].reshape(
            2, -1, 1
        )
        commonest = np.argsort(-np.bincount(codes[0, known, 0]))[:_MOST_ENERGY_LEVELS]
        values, least = np.where(codes < 0, np.nan, codes == commonest), _LEAST_INDICATOR_SD
    seen = values[0, known]
    return np.where(
        known[:, None], (values - seen.mean(axis=0)) / np.maximum(seen.std(axis=0), least), 0.0
    )
