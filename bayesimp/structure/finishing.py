"""From the cells that a method filled to all the table's missing cells."""

from collections.abc import Mapping

import numpy as np

from bayesimp.formula.expressions import Lookup
from bayesimp.structure.dependents.confinement import confined, report_unconfined
from bayesimp.structure.dependents.recomputing import report, with_dependents
from bayesimp.structure.extremes import report_extremes
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.relations.derivations import in_inputs, is_stepped
from bayesimp.structure.relations.relation import mismatch
from bayesimp.structure.rules import check_imputation
from bayesimp.structure.variables import Variables


def finish(
    variables: Variables, filled: Mapping[int, np.ndarray], m: int, log: Log
) -> dict[int, np.ndarray]:
    """By position, (m, missing cells) arrays. NaN marks a cell that stays missing."""
    table, constraints = variables.table, variables.constraints
    filled, replaced = confined(variables, filled, m), variables.redundancy.stand_in_words(table)
    related = with_dependents(variables, filled, m, log)
    for position in related.keys() & filled.keys() - replaced.keys():
        places = np.searchsorted(table.column(position).missing_rows, variables.holes[position])
        filled[position] = related[position][:, places]
    cells = filled | related
    report_unconfined(variables, filled, m, log)
    for position, value in variables.selection.constants.items():
        cells[position] = np.full((m, table.count_missing(position)), value)
    for position in constraints.meanings:
        cells[position] = np.empty((m, table.count_missing(position)))
    for index in range(
        m if constraints.meanings or constraints.bounded or constraints.intervals else 0
    ):
        one = {position: filled[position][index] for position in variables.holes}
        check_imputation(variables, one)
        own = {p: table.column(p).completed(related[p][index]) for p in replaced}
        lookup = _overridden(variables.lookup(one), own)
        for position, meaning in constraints.meanings.items():
            rows = table.column(position).missing_rows
            cells[position][index] = variables.evaluate(meaning, lookup)[rows]
    for position in constraints.derived:
        _tidy_derived(variables, position, cells[position], log)
    cells = {position: values for position, values in sorted(cells.items()) if values.size}
    report_extremes(variables, cells, log)
    return cells


def _overridden(lookup: Lookup, columns: Mapping[int, np.ndarray]) -> Lookup:
    return lambda position: columns[position] if position in columns else lookup(position)


def _tidy_derived(variables: Variables, position: int, cells: np.ndarray, log: Log) -> None:
    column = variables.table.column(position)
    undefined = np.zeros(len(column.values), bool)
    undefined[column.missing_rows] = ~np.isfinite(cells).all(axis=0)
    cells[np.isinf(cells)] = np.nan
    if column.whole:
        np.round(cells, out=cells)
    if undefined.any():
        detail = f"the expression has no value in {rows_named(undefined)}, so those stay missing"
        log.report(position, "not derived", detail)
    constraints = variables.constraints
    if position in variables.redundancy.bounds or is_stepped(in_inputs(constraints, position)):
        return
    value = constraints.raw(constraints.derived[position])
    report(mismatch(position), ~column.missing & variables.unknown(value.columns), log)
