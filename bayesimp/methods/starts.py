"""Where chains begin. Each start is one vector, laid out as the plan's `cell_ranges`."""

from __future__ import annotations

import numpy as np

from bayesimp.plan.plan import Plan

_POOL = 6


def dispersed_cells(plan: Plan, generator: np.random.Generator) -> np.ndarray:
    """Each column is filled from a handful of its observed values.

    Chains then start with means and spreads much further apart than the posterior allows, so that
    their later agreement means something.
    """
    parts = []
    for source, holes in plan.holes.items():
        column, missing = plan.columns[source], plan.columns[source].missing_rows
        ranks = generator.integers(plan.rows - len(missing), size=4 * _POOL)
        observed_before = missing - np.arange(len(missing))
        pool = column.values[ranks + np.searchsorted(observed_before, ranks, side="right")]
        if plan.robust and not column.categorical:
            # Outliers in the start could outnumber the good rows of another column's fit.
            pool = generator.permutation(np.sort(pool)[_POOL:-_POOL])
        parts.append(pool[generator.integers(_POOL, size=len(holes), dtype=np.uint8)])
    return np.concatenate(parts)


def typical_value(observed: np.ndarray, categorical: bool) -> float:
    """The mode of categories, and otherwise the median, taken low so that it is a real value."""
    if categorical:
        return float(np.bincount(observed.astype(int)).argmax())
    return float(np.quantile(observed, 0.5, method="lower"))


def central_cells(plan: Plan) -> np.ndarray:
    columns = [(plan.columns[source], len(holes)) for source, holes in plan.holes.items()]
    return np.concatenate(
        [np.full(n, typical_value(c.observed, c.categorical)) for c, n in columns]
    )
