"""The missing cells that follow from observed ones."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bayesimp.structure.relations import derivations
from bayesimp.structure.relations.coarsenings import allowed_values, determined
from bayesimp.structure.relations.reconciling import Bounds
from bayesimp.structure.relations.relation import Relation
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column


def deduced_columns(variables: Variables) -> dict[int, Column]:
    """The related columns, with every cell filled that the observed ones determine."""
    redundancy, table = variables.redundancy, variables.table
    values = {p: table.column(p).values.copy() for p in redundancy.positions}
    relations = list(redundancy.relations.values())
    # From s = a + b and t = a + b + c follows t = s + c, which needs neither a nor b.
    for first, second in itertools.combinations(redundancy.relations.values(), 2):
        if len(shared := first.weights.keys() & second.weights.keys()) > 1:
            relations.append(first.without(min(shared), second))
    limits = {position: _limits(table.column(position)) for position in redundancy.bounds}
    before = None
    while (left := sum(np.count_nonzero(np.isnan(v)) for v in values.values())) != before:
        before = left
        for position, baseline in redundancy.baselines.items():
            baseline.deduce(table, variables.panel, position, values)
        _deduce_sources(variables, values)
        for position, function in redundancy.functions.items():
            _fill(values[position], function.of, values[function.source])
        for copy, match in redundancy.recodings.items():
            _fill(values[copy], match.of, values[match.original])
        for relation in relations:
            _deduce(relation, values, redundancy.bounds, limits)
        for product in redundancy.products.values():
            product.deduce(values)
        for position, value in redundancy.derivations.items():
            derivations.deduce(position, value, values, redundancy.bounds)
    columns = {p: replace(table.column(p), values=cells) for p, cells in values.items()}
    return columns | {first: one.factor(table) for first, one in redundancy.dummies.items()}


def _fill(
    cells: np.ndarray, function: Callable[[np.ndarray], np.ndarray], given: np.ndarray
) -> None:
    rows = np.flatnonzero(np.isnan(cells) & ~np.isnan(given))
    cells[rows] = function(given[rows])


def _deduce_sources(variables: Variables, values: Mapping[int, np.ndarray]) -> None:
    redundancy = variables.redundancy
    for copy, match in redundancy.recodings.items():
        _fill(values[match.original], match.codes, values[copy])
    for position, reexpression in redundancy.reexpressions.items():
        if np.isnan(reexpression.vertex):
            _fill(values[reexpression.source], reexpression.source_of, values[position])
    for source in {steps.source for steps in redundancy.coarsenings.values()}:
        shape, rows = variables.selection.shapes.get(source), np.isnan(values[source])
        if shape and (shape.few_points or variables.table.column(source).categorical):
            own = [
                (c, values[p][rows])
                for p, c in redundancy.coarsenings.items()
                if c.source == source
            ]
            places = determined(allowed_values(shape.values, own))
            values[source][rows] = np.where(places < 0, np.nan, shape.values[places])


def _limits(column: Column) -> tuple[float, float]:
    return (0.0, len(column.levels) - 1.0) if column.categorical else column.limits


def _deduce(
    relation: Relation,
    values: dict[int, np.ndarray],
    bounds: Mapping[int, Bounds],
    limits: Mapping[int, tuple[float, float]],
) -> None:
    """Fill the rows that lack just one of its columns.

    A value that the column can't hold is left open, and its row ends up as not reconciled.
    """
    missing = {position: np.isnan(values[position]) for position in relation.weights}
    alone = np.sum(list(missing.values()), axis=0) == 1
    for position, weight in relation.weights.items():
        rows = np.flatnonzero(alone & missing[position])
        known = {p: np.nan_to_num(values[p][rows]) for p in relation.weights}.__getitem__
        value, size = relation.value_of(position, known), relation.size(known) / abs(weight)
        allowed, (lower, upper) = bounds[position], limits[position]
        inside = np.clip(value, allowed.lower, allowed.upper)  # rounding may leave a share at −0.1
        value = allowed.tidy(
            np.where(abs(weight * (value - inside)) <= relation.slack, inside, value), size
        )
        held = (lower <= value) & (value <= upper)
        values[position][rows[held]] = value[held]
