"""The columns that hold each other in place, where chains fail to agree."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesimp.structure.requests import analysed_columns
from bayesimp.structure.variables import Variables

_MOST_ROWS, _MOST_CHAINS, _MOST_COLUMNS = 300, 10, 30
_CLOSE, _STANDARD_ERRORS = 0.5, 4.0  # of a correlation
_SELDOM = 0.25


def holding(
    variables: Variables, cells: Mapping[int, np.ndarray], unsettled: Sequence[Hashable]
) -> list[list[Hashable]]:
    """Sets of columns whose imputations differ between chains in step, or feed each other."""
    labels, groups = variables.table.labels, list[set[int]]()
    failed = {labels.index(label) for label in unsettled[:_MOST_COLUMNS] if label in labels}
    for position in sorted(failed):
        others = (other for other in variables.holes if other != position)
        group = {other for other in others if _in_step(variables, cells, position, other)}
        group |= {other for other in failed - {position} if _apart(variables, position, other)}
        if group:
            group.add(position)
            joined = group.union(*(earlier for earlier in groups if earlier & group))
            groups = [*(earlier for earlier in groups if not earlier & group), joined]
    analysed = analysed_columns(variables)  # none of these can be given up
    return [
        [labels[position] for position in sorted(group)] for group in groups if group - analysed
    ]


def _apart(variables: Variables, first: int, second: int) -> bool:
    """Seldom observed together, so that each one's model learns from the other's imputations."""
    one, other = (~variables.column(position).missing for position in (first, second))
    return bool((one & other).sum() < _SELDOM * min(one.sum(), other.sum()))


def _in_step(
    variables: Variables, cells: Mapping[int, np.ndarray], first: int, second: int
) -> bool:
    holes = variables.holes
    _, *places = np.intersect1d(holes[first], holes[second], True, return_indices=True)
    unordered = any(variables.column(position).categorical for position in (first, second))
    differences = []
    for position, shared in zip((first, second), places, strict=True):
        change = np.diff(cells[position][:_MOST_CHAINS, shared[:_MOST_ROWS]], axis=0).ravel()
        if unordered:  # categories have no direction, so only whether they differ counts
            change = 1.0 * (change != 0) if variables.column(position).categorical else abs(change)
        if len(change) < 2 or not np.ptp(change) > 0:
            return False
        differences.append(pd.Series(change).rank())
    correlation = abs(np.corrcoef(differences)[0, 1])
    return bool(correlation > max(_CLOSE, _STANDARD_ERRORS / np.sqrt(len(differences[0]))))
