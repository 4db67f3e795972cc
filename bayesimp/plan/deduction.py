"""The missing cells that follow from observed ones."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayesimp.plan.reconciling import Room
from bayesimp.plan.relation import Relation
from bayesimp.table.column import Column

if TYPE_CHECKING:
    from bayesimp.plan.redundancy import Redundancy
    from bayesimp.plan.variables import Variables


def deduced_values(variables: Variables, redundancy: Redundancy) -> dict[int, np.ndarray]:
    """The related columns' values, with every cell filled that the observed ones determine."""
    values = {p: variables.table.column(p).values.copy() for p in redundancy.positions}
    for copy, match in redundancy.recodings.items():
        codes = values[match.original]
        values[match.original] = np.where(np.isnan(codes), match.codes(values[copy]), codes)
    for copy, match in redundancy.recodings.items():
        values[copy] = np.where(
            np.isnan(values[copy]), match.of(values[match.original]), values[copy]
        )
    for product in redundancy.products.values():
        product.deduce(values)
    relations = list(redundancy.relations.values())
    # From s = a + b and t = a + b + c follows t = s + c, which needs neither a nor b.
    for first, second in itertools.combinations(redundancy.relations.values(), 2):
        if len(shared := first.weights.keys() & second.weights.keys()) > 1:
            relations.append(first.without(min(shared), second))
    limits = {position: _limits(variables.table.column(position)) for position in redundancy.rooms}
    while sum(_deduce(relation, values, redundancy.rooms, limits) for relation in relations):
        pass
    return values


def _limits(column: Column) -> tuple[float, float]:
    return (0.0, len(column.levels) - 1.0) if column.categorical else column.limits


def _deduce(
    relation: Relation,
    values: dict[int, np.ndarray],
    rooms: Mapping[int, Room],
    limits: Mapping[int, tuple[float, float]],
) -> int:
    """Fill the rows that lack just one of its columns, and count them.

    A value that the column can't hold is left open, and its row ends up as not reconciled.
    """
    missing = {position: np.isnan(values[position]) for position in relation.weights}
    alone = np.sum(list(missing.values()), axis=0) == 1
    count = 0
    for position, weight in relation.weights.items():
        rows = np.flatnonzero(alone & missing[position])
        known = {p: np.nan_to_num(values[p][rows]) for p in relation.weights}.__getitem__
        value, size = relation.value_of(position, known), relation.size(known) / abs(weight)
        value, (lower, upper) = rooms[position].tidy(value, size), limits[position]
        held = (lower <= value) & (value <= upper)
        values[position][rows[held]] = value[held]
        count += int(held.sum())
    return count
