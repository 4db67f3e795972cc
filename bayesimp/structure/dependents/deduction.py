"""The missing cells that follow from observed ones, and what the models see of related columns."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesimp.structure.censoring import limits_of
from bayesimp.structure.relations.relation import Cells
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column


def cells_of(variables: Variables, column_at: Callable[[int], Column]) -> Cells:
    """The related columns. Their arrays are those of `column_at`, and not copies."""
    redundancy, shapes = variables.redundancy, variables.selection.shapes
    limited = redundancy.positions.intersection(variables.constraints.intervals)
    censored = {position: ~np.isnan(_limits(variables, position)[0]) for position in limited}
    values = {position: column_at(position).values for position in sorted(redundancy.positions)}
    table, panel = variables.table, variables.panel
    return Cells(table, panel, shapes, redundancy.bounds, redundancy.relations, censored, values)


def _limits(variables: Variables, position: int) -> np.ndarray:
    """Of all the cells that the table lacks, whether or not they are still to be filled."""
    return limits_of(replace(variables, holes={}), position)


def deduced(variables: Variables) -> Cells:
    """The related columns, with every cell filled that the observed ones determine."""
    given = cells_of(variables, variables.table.column)
    cells = _to_fixed_point(given, {})
    substituted = {
        position: rows
        for position, censored in given.censored.items()
        if (
            rows := _substitutes(cells.values[position], _limits(variables, position), censored)
        ).any()
    }
    return _to_fixed_point(given, substituted) if substituted else cells


def _to_fixed_point(given: Cells, barred: dict[int, np.ndarray]) -> Cells:
    cells = replace(given, values={p: values.copy() for p, values in given.values.items()})
    before = None
    while (left := sum(np.count_nonzero(np.isnan(v)) for v in cells.values.values())) != before:
        before = left
        for relation in cells.relations:
            relation.deduce(cells)
            for position, rows in barred.items():
                cells.values[position][rows] = np.nan
    return cells


def _substitutes(values: np.ndarray, limits: np.ndarray, censored: np.ndarray) -> np.ndarray:
    """The censored cells whose deduced value is no measurement.

    A copy often holds half the limit there, or the like. Measurements would vary within the limits.
    """
    found = censored & ~np.isnan(values)
    pairs = np.unique(limits[:, found], axis=1).shape[1]
    if len(np.unique(values[found])) <= pairs:
        return censored
    return found & ((values < limits[0]) | (values > limits[1]))


def modelled_columns(variables: Variables, cells: Cells, training: bool) -> dict[int, Column]:
    """The related columns as the models see them: with deduced cells, or as their stand-ins."""
    columns = {p: replace(variables.table.column(p), values=v) for p, v in cells.values.items()}
    for relation in cells.relations:
        columns |= relation.stand_ins(cells, training)
    return columns
