"""Skewed columns on a scale where their long tail is ordinary."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.special import ndtri

from bayesimp.analysis.completed import Completed, with_values
from bayesimp.estimators.robust.standalone import robust_centre
from bayesimp.table.column import Kind

_BULK = 3.0  # robust standard deviations
_CLEARLY = 3.0  # standard errors
_LARGEST_GAP = 0.5  # from a normal quantile; a value further off counts no more


def _standardised(values: np.ndarray) -> np.ndarray:
    centre, spread = robust_centre(values)
    return (values - centre) / spread


def non_normality(values: np.ndarray) -> float:
    """How far a normal quantile plot is from straight (after Raymaekers and Rousseeuw, 2021)."""
    normal = ndtri((np.arange(len(values)) + 0.5) / len(values))
    gaps = np.abs(np.sort(_standardised(values)) - normal)
    return float((np.minimum(gaps, _LARGEST_GAP) ** 2).mean())


def _bulk_leans_right(values: np.ndarray) -> bool:
    """Far values take no part: a logarithm that they had asked for would hide them."""
    z = _standardised(values)
    bulk = z[np.abs(z) < _BULK]
    bulk = bulk - bulk.mean()
    return bool((bulk**3).mean() > _CLEARLY * np.sqrt(6 / len(bulk)) * bulk.std() ** 3)


def _straightening(values: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
    if not len(values) or values.min() < 0 or not _bulk_leans_right(values):
        return None
    best = min(
        (np.sqrt, np.log) if values.min() > 0 else (np.sqrt,),
        key=lambda transform: non_normality(transform(values)),
    )
    return best if non_normality(best(values)) < non_normality(values) else None


def unskewed(data: Completed, positions: Iterable[int]) -> tuple[Completed, set[int]]:
    """The tables with the root or logarithm of those columns that need one, and which they are."""
    values, cells = {}, dict(data.cells)
    for position in positions:
        column = data.table.column(position)
        if column.kind is Kind.NUMBER and (transform := _straightening(column.observed)):
            values[position] = transform(column.values)
            if position in cells:  # a model may have drawn below 0
                cells[position] = transform(np.maximum(cells[position], column.observed.min()))
    return Completed(with_values(data.table, values), cells, data.m), set(values)
