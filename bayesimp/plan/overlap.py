"""Pairs of columns that no row observes together."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesimp.errors import listing
from bayesimp.plan.probe import at_most
from bayesimp.plan.redundancy import MOST_COMPARED

if TYPE_CHECKING:
    from bayesimp.plan.variables import Variables

_SAMPLE = 1000


def report_strangers(variables: Variables) -> None:
    """The data say nothing of how such columns go together, yet every imputation picks a way."""
    positions = [p for p in variables.holes if p not in variables.constraints.filters]
    if not 2 <= len(positions) <= MOST_COMPARED:
        return
    labels, missing = variables.table.labels, [variables.column(p).missing for p in positions]
    rows = at_most(np.arange(len(variables.table)), _SAMPLE)
    seen = np.array([~mask[rows] for mask in missing], np.float32)
    suspects = np.triu(seen @ seen.T == 0, 1)
    if not suspects.any():
        return
    bits, pairs = np.array([np.packbits(~mask) for mask in missing]), []
    for first in np.flatnonzero(suspects.any(axis=1)):
        others = np.flatnonzero(suspects[first])
        if apart := [labels[positions[o]] for o in others[~(bits[others] & bits[first]).any(1)]]:
            detail = f"no row observes it together with {listing(apart)}"
            variables.report(positions[first], "never together", detail)
            pairs += [(labels[positions[first]], other) for other in apart]
    if pairs:
        variables.selection.warnings.append(
            f"These columns are never observed together: {listing(pairs, most=5)}. How they relate "
            "given the other columns can't be learned, so don't analyse such a pair in one model."
        )
