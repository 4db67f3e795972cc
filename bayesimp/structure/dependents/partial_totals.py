"""Totals and means of just the parts that were observed, as `sum(axis=1)` and `mean(axis=1)` give.

Such a column says nothing about a missing part. Taken for a true total, it would fix that part at
0, or at the mean of the others.
"""

from collections.abc import Iterable

import numpy as np

from bayesimp.structure.log import Log
from bayesimp.structure.relations.equation import Equation
from bayesimp.structure.requests import needed_columns
from bayesimp.structure.variables import Variables

_LEAST_SHARE = 0.98  # of the rows with a missing part
_BY_CHANCE = 1e-4


def partial_totals(variables: Variables, sums: Iterable[Equation], log: Log) -> list[int]:
    """Their positions, among the sums that were found."""
    selection, totals = variables.selection, list[int]()
    kept = {*needed_columns(variables), *variables.specification.models}
    for relation in sums:
        for total in relation.weights.keys() & selection.shapes.keys() - kept - {*totals}:
            solved = relation.solved_for(total)
            parts = [p for p in solved.weights if p != total]
            if len(parts) < 2 or any(solved.weights[p] > 0 for p in parts):
                continue
            stand_in = _stand_in(variables, solved, total, parts)
            scales = (selection.shapes[p].few_points for p in parts if p in variables.holes)
            if stand_in == "0" and not all(scales):  # among amounts, a blank often does mean 0
                detail = (
                    "every missing part of this total has to be 0, and is filled so. If the total "
                    "merely skipped those parts, list it in ignore"
                )
                log.report(total, "parts are zero", detail, warn=True)
            elif stand_in is not None:
                detail = (
                    f"a missing part counts as {stand_in}, so the column says nothing about it and "
                    "is carried through unused. To have it follow the imputed parts, drop it and "
                    "give it in derived"
                )
                log.report(total, "partial total", detail, warn=True)
                totals.append(total)
    return totals


def _stand_in(variables: Variables, solved: Equation, total: int, parts: list[int]) -> str | None:
    """What the total takes a missing part for, if it nearly always does and not by chance."""
    values = np.array([variables.column(position).values for position in parts])
    missing, given = np.isnan(values), variables.column(total).values
    rows = missing.any(axis=0) & ~missing.all(axis=0) & ~np.isnan(given)
    if not rows.any():
        return None
    weights = -np.array([solved.weights[p] for p in parts])
    means = np.nanmean(values[:, rows], axis=0)
    for name, value in (("0", np.zeros(rows.sum())), ("the mean of the others", means)):
        filled = np.where(missing[:, rows], value, values[:, rows])
        gap = np.abs(solved.constant + weights @ filled - given[rows])
        agrees = gap <= 2 * solved.slack + 1e-6 * np.abs(weights) @ np.abs(filled) + 1e-12
        # A missing part has any one value at most about as often as its commonest.
        chances = np.array([_commonest_share(part) for part in values])
        chance = np.where(missing[:, rows], chances[:, None], 0.0).max(axis=0)
        if agrees.mean() >= _LEAST_SHARE and np.log(chance[agrees]).sum() < np.log(_BY_CHANCE):
            return name
    return None


def _commonest_share(values: np.ndarray) -> float:
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    return float(counts.max() / counts.sum())
