"""Leaving out of the models one column of each relation.

A chain can't move a cell that the other columns fix, so that column is recomputed afterwards.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayesimp.formula.expressions import Expression
from bayesimp.structure.dependents.deduction import deduced, modelled_columns
from bayesimp.structure.dependents.finding import Finder
from bayesimp.structure.dependents.partial_totals import partial_totals
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.relations.redundancy import MOST_COMPARED
from bayesimp.structure.relations.relation import Cells
from bayesimp.structure.requests import analysed_columns, needed_columns
from bayesimp.structure.shape import Shape
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Kind


def remove_redundancy(variables: Variables, log: Log, kept: Collection[int]) -> Variables:
    """Cells that a relation determines count as observed from here on."""
    if not variables.holes:
        return variables
    finder = Finder(variables, kept)
    if 2 <= len(variables.selection.shapes) <= MOST_COMPARED:
        finder.search()
        if totals := partial_totals(variables, finder.found.sums.values(), log):
            reason = "made from its observed parts: neither imputed nor used"
            finder = Finder(variables := variables.without(dict.fromkeys(totals, reason)), kept)
            finder.search()
    variables = replace(variables, redundancy=finder.redundancy())
    cells = deduced(variables)
    for relation in cells.relations:
        relation.report(cells, log)
    reasons = {
        position: f"{words}, so it is recomputed and not modelled"
        for position, words in sorted(_left_out(variables, cells).items())
    }
    for position, reason in reasons.items():
        log.report(position, "exact relation", reason)
    return _as_modelled(variables.without(reasons), cells, log)


def _left_out(variables: Variables, cells: Cells) -> dict[int, str]:
    """The columns to leave out of the models, and what each is."""
    incomplete = {position for position, values in cells.values.items() if np.isnan(values).any()}
    needed = needed_columns(variables, analysed=False).union(variables.constraints.derived)
    analysed = analysed_columns(variables)
    return {
        position: words
        for relation in cells.relations
        for position, words in relation.dependents(variables.table).items()
        if position not in needed and relation.leaves_out(position, incomplete)
        # The analysis can follow a column that has a formula, as `age_squared` has.
        if position not in analysed or relation.expression(position, lambda p: Expression(column=p))
    }


def _as_modelled(variables: Variables, cells: Cells, log: Log) -> Variables:
    """`variables` is a copy of the caller's own, whose selection and holes are changed."""
    selection, holes = variables.selection, variables.holes
    replaced = variables.redundancy.stand_in_words(variables.table)
    columns = modelled_columns(variables, cells, training=True)
    for position, column in columns.items():
        gained = _report_deduced(variables, position, cells.values[position], log)
        holes.pop(position, None)
        if position not in selection.shapes:
            continue
        if column.missing.any():
            holes[position] = column.missing_rows
        elif gained or position in replaced:
            exactly = "every missing cell follows exactly from observed ones"
            selection.set_aside[position] = replaced.get(position, exactly)
        if position in cells.censored:  # the planner keeps its stand-ins within the limits
            values = np.where(column.missing, variables.column(position).values, column.values)
            columns[position] = column = replace(column, values=values)
        if gained or position in replaced:
            selection.shapes[position] = Shape.of(column, selection.shapes[position].robust)
    ordered = {position: holes[position] for position in selection.shapes if position in holes}
    return replace(variables, changed=variables.changed | columns, holes=ordered)


def _report_deduced(variables: Variables, position: int, values: np.ndarray, log: Log) -> bool:
    given = variables.table.column(position)
    if count := len(given.missing_rows) - np.count_nonzero(np.isnan(values)):
        detail = f"{count:,} of its missing cells follow exactly from observed ones"
        log.report(position, "deduced", detail)
        # A logarithm may change its sign, but a negative part of a total points to an error.
        summed, negative = position in variables.redundancy.bounds, values < 0
        if summed and given.kind is Kind.NUMBER and given.observed.min() >= 0 and negative.any():
            detail = f"an exact relation makes it negative in {rows_named(negative)}"
            log.report(position, "changed sign", detail, warn=True)
    return bool(count)
