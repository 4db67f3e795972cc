"""Dependent columns as expressions, so that they follow their sources within a sweep.

An analysis may well use a band, a square or a ratio, so other columns' models keep them as
predictors. This is known as passive imputation.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from bayesimp.formula.expressions import Expression, apply
from bayesimp.structure.relations.coarsenings import MOST_STEPS, Coarsening
from bayesimp.structure.variables import Variables


def completed(variables: Variables, position: int) -> Expression | None:
    """A column from those that the sweep holds, unless only interpolation gives it."""
    own, table = Expression(column=position), variables.table
    modelled = position in variables.selection.shapes
    for relation in variables.redundancy.relations:
        if position not in relation.members or position not in relation.dependents(table):
            continue
        if modelled and position not in relation.stand_in_words(table):
            continue
        formula = relation.expression(position, partial(completed, variables))
        return (
            formula if modelled else formula and apply("where", apply("isnan", own), formula, own)
        )
    return own


def in_sweep(variables: Variables, raw: Expression) -> Expression:
    """With each column that the sweep does not hold as it is replaced by its formula."""
    related = raw.columns & variables.redundancy.positions - variables.constraints.derived.keys()
    return raw.substituted({p: found for p in related if (found := completed(variables, p))})


def passive_predictors(variables: Variables) -> Iterator[tuple[str, Expression]]:
    """With their names. A sum adds nothing to its parts, nor a grouping to its categories."""
    redundancy, shapes = variables.redundancy, variables.selection.shapes
    curved = (p for r in redundancy.relations if r.is_curved for p in r.dependents(variables.table))
    levels = (_new_levels(variables, s) for s in {c.source for c in redundancy.of_kind(Coarsening)})
    terms = [(position, np.nan) for position in curved if position not in shapes]
    for position, level in sorted(itertools.chain(terms, *levels)):
        column, value = variables.column(position), completed(variables, position)
        if value is None or variables.holes.keys() <= value.columns:
            continue
        if np.isnan(level):
            # A draw near 0 must not throw a ratio or a logarithm far beyond what models have seen.
            # A censored source's stand-ins show how far below its limit that is.
            seen = column.observed
            if value.columns & variables.constraints.intervals.keys():
                seen = variables.evaluate(value, variables.lookup({}))
            low, high = seen[np.isfinite(seen)].min(), seen[np.isfinite(seen)].max()
            yield str(column.label), apply("minimum", apply("maximum", value, low), high)
        else:
            name = column.levels[int(level)] if column.categorical else f"{level:g}"
            yield f"{column.label}[{name}]", apply("equal", value, level)


def _new_levels(variables: Variables, source: int) -> Iterator[tuple[int, float]]:
    """The groups of a number whose indicators are not linear in it and in one another."""
    if variables.column(source).categorical:
        return
    groupings = {
        steps.dependent: steps
        for steps in variables.redundancy.of_kind(Coarsening)
        if steps.source == source and len(steps.values) <= MOST_STEPS
        if steps.dependent not in variables.selection.shapes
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
