"""Dependent columns as expressions, so that they follow their sources within a sweep.

An analysis may well use a band, a square or a ratio, so other columns' models keep them as
predictors. This is known as passive imputation.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from bayesimp.formula.expressions import Expression, apply
from bayesimp.structure.relations.coarsenings import MOST_STEPS
from bayesimp.structure.relations.reexpressions import LINEAR
from bayesimp.structure.variables import Variables


def formula_of(variables: Variables, position: int) -> Expression | None:
    """A dependent column from the modelled ones, unless only interpolation gives it."""
    redundancy = variables.redundancy
    function, product = redundancy.functions.get(position), redundancy.products.get(position)
    if function is not None:
        source = completed(variables, function.source)
        return source and function.expression(source)
    relation = redundancy.relations[position] if product is None else product.logs
    others = {p: completed(variables, p) for p in relation.weights if p != position}
    parts = {p: part for p, part in others.items() if part is not None}
    if len(parts) < len(others):
        return None
    if product is not None:
        return product.expression(position, parts)
    total = Expression(number=relation.constant)
    for other, part in parts.items():
        total = apply("subtract", total, apply("multiply", part, relation.weights[other]))
    return apply("round", total) if redundancy.bounds[position].whole else total


def completed(variables: Variables, position: int) -> Expression | None:
    """The column itself where that is known."""
    own = Expression(column=position)
    if position in variables.selection.shapes:
        return own
    formula = formula_of(variables, position)
    return formula and apply("where", apply("isnan", own), formula, own)


def passive_predictors(variables: Variables) -> Iterator[tuple[str, Expression]]:
    """With their names. A sum adds nothing to its parts, nor a grouping to its categories."""
    redundancy, shapes = variables.redundancy, variables.selection.shapes
    nonlinear = (
        p for p, reexpression in redundancy.reexpressions.items() if reexpression.name != LINEAR
    )
    levels = (
        _new_levels(variables, s) for s in {c.source for c in redundancy.coarsenings.values()}
    )
    terms = [(p, np.nan) for p in (*redundancy.products, *nonlinear) if p not in shapes]
    for position, level in sorted(itertools.chain(terms, *levels)):
        column, value = variables.column(position), completed(variables, position)
        if value is None or variables.holes.keys() <= value.columns:
            continue
        if np.isnan(level):
            # A draw near 0 must not throw a ratio or a logarithm far beyond what models have seen.
            low, high = column.observed.min(), column.observed.max()
            yield str(column.label), apply("minimum", apply("maximum", value, low), high)
        else:
            name = column.levels[int(level)] if column.categorical else f"{level:g}"
            yield f"{column.label}[{name}]", apply("equal", value, level)


def _new_levels(variables: Variables, source: int) -> Iterator[tuple[int, float]]:
    """The groups of a number whose indicators are not linear in it and in one another."""
    if variables.column(source).categorical:
        return
    groupings = {
        position: steps
        for position, steps in variables.redundancy.coarsenings.items()
        if steps.source == source and len(steps.values) <= MOST_STEPS
        if position not in variables.selection.shapes
    }
    seen = np.unique(variables.column(source).observed)
    points = np.concatenate(
        [seen[:: len(seen) // 200 + 1], *(s.typical for s in groupings.values())]
    )
    design = [np.ones(len(points)), (points - points.mean()) / points.std()]
    for position, steps in groupings.items():
        for level in np.unique(steps.values)[1:]:
            if np.linalg.matrix_rank(wider := [*design, steps.of(points) == level]) > len(design):
                design = wider
                yield position, level
