"""Where chains begin. Each start is one vector, laid out as the plan's `cell_ranges`."""

from weakref import WeakKeyDictionary

import numpy as np

from bayesimp.methods.knn import nearest_values
from bayesimp.numerics.subsamples import some
from bayesimp.plan.plan import Plan

STARTS = ("median", "knn")
_POOL = 6
_START_DONORS = 2000  # a start need not be exact, and so need not be quadratic in the rows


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


def central_cells(plan: Plan) -> np.ndarray:
    return np.concatenate(
        [np.full(len(holes), plan.columns[source].typical) for source, holes in plan.holes.items()]
    )


_started: WeakKeyDictionary[Plan, np.ndarray] = WeakKeyDictionary()


def start_cells(plan: Plan, start: str) -> np.ndarray:
    """The same for every chain, so it is computed once."""
    if plan not in _started:
        _started[plan] = central_cells(plan) if start == "median" else _knn_cells(plan)
    return _started[plan]


def _knn_cells(plan: Plan) -> np.ndarray:
    sources = [s for s in range(len(plan.positions)) if s in plan.holes or s in plan.layout.source]
    holes = {sources.index(source): rows for source, rows in plan.holes.items()}
    pool = some(plan.rows, _START_DONORS)
    return np.concatenate(
        list(nearest_values([plan.columns[s] for s in sources], holes, 5, pool).values())
    )
