"""Where chains begin."""

from __future__ import annotations

import numpy as np

from bayesimp.methods.arrays import cell_ranges
from bayesimp.plan.plan import Plan

_POOL = 6


def dispersed_cells(plan: Plan, seed: int, chain: int) -> np.ndarray:
    """Each column is filled from a handful of its observed values.

    Chains then start with means and spreads much further apart than the posterior allows, so that
    their later agreement means something.
    """
    generator = np.random.default_rng([seed, chain])
    parts = []
    for source in cell_ranges(plan):
        column = plan.columns[source]
        ranks = generator.integers(len(column.values) - len(column.missing_rows), size=_POOL)
        observed_before = column.missing_rows - np.arange(len(column.missing_rows))
        pool = column.values[ranks + np.searchsorted(observed_before, ranks, side="right")]
        parts.append(pool[generator.integers(_POOL, size=len(column.missing_rows), dtype=np.uint8)])
    return np.concatenate(parts)
