"""Which columns a relation may change, and within what limits."""

from collections.abc import Collection

import numpy as np

from bayesimp.structure.direction import direction_of
from bayesimp.structure.relations.reconciling import Bounds
from bayesimp.structure.relations.rounding import rounding_error
from bayesimp.structure.requests import analysed_columns, named_columns
from bayesimp.structure.shape import Shape
from bayesimp.structure.variables import Variables


def may_have_stand_ins(variables: Variables, positions: Collection[int]) -> set[int]:
    """Those whose own values nothing has to see while the chains run."""
    constraints, table, panel = variables.constraints, variables.table, variables.panel
    read = [
        *constraints.shifts.values(),
        *(e for pair in constraints.intervals.values() for e in pair),
    ]
    read += [constraints.meanings[p] for p in constraints.derived if table.column(p).observed.size]
    asked = {*variables.specification.models, *named_columns(variables)}
    asked.update(analysed_columns(variables), *(expression.columns for expression in read))
    return {
        position
        for position in set(positions) - asked
        if panel is None
        or not (panel.depth(variables.column(position)) or direction_of(variables, position))
    }


def constrained(variables: Variables) -> set[int]:
    """Columns tied by filters or by bounds that vary, which an adjustment could break."""
    constraints, tied = variables.constraints, set(variables.changed)
    tied -= constraints.intervals.keys() - constraints.filters.keys()
    for position in (*constraints.filters, *constraints.bounded):
        filters = [constraints.filters[position]] if position in constraints.filters else []
        for written in (*filters, *constraints.bounds(position)):
            if written.columns or position in constraints.derived:
                own = constraints.meanings.get(position, written).columns
                tied |= {position, *constraints.raw(written).columns, *own}
    return tied


def bounds_of(variables: Variables, position: int, unlimited: bool) -> Bounds:
    """An `unlimited` column takes whatever its inputs give, as a derived one does."""
    column = variables.column(position)
    modelled = position in variables.selection.shapes and not unlimited
    shape = variables.selection.shapes[position] if modelled else Shape.of(column)
    lower, upper = column.limits
    if not modelled:
        spread = shape.moments(shape.values)[1] or abs(shape.least) or 1.0
        return Bounds(lower, upper, shape.least, spread, column.whole, rounding_error(column))
    if shape.few_points:
        lower, upper = shape.least, shape.most
    elif shape.non_negative:
        lower = 0.0
    elif shape.has_zero and shape.values[1] >= 0 and shape.counts[0] == 1 and shape.size > 20:
        lower = shape.least  # one negative amount is likelier an error than a sign that can vary
    constraints = variables.constraints
    if position in constraints.lower:
        lower = max(lower, float(constraints.lower[position].evaluate(np, variables.lookup({}))))
    if position in constraints.upper:
        upper = min(upper, float(constraints.upper[position].evaluate(np, variables.lookup({}))))
    if shape.whole:
        lower, upper = float(np.ceil(lower)), float(np.floor(upper))
    spread = shape.moments(shape.values)[1]
    return Bounds(
        lower,
        upper,
        max(shape.least, lower),
        spread,
        shape.whole,
        rounding_error(column),
        shape.most,
    )
