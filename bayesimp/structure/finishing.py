"""From the cells that a method filled to all the table's missing cells."""

from collections.abc import Mapping

import numpy as np

from bayesimp.structure.dependents.confinement import confined, report_mismatch, report_unconfined
from bayesimp.structure.dependents.recomputing import with_dependents
from bayesimp.structure.extremes import report_extremes
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.relations.derivations import in_inputs, is_stepped
from bayesimp.structure.rules import check_imputation
from bayesimp.structure.variables import Variables


def finish(
    variables: Variables, filled: Mapping[int, np.ndarray], m: int, log: Log
) -> dict[int, np.ndarray]:
    """By position, (m, missing cells) arrays. NaN marks a cell that stays missing."""
    table, constraints = variables.table, variables.constraints
    filled = with_dependents(variables, confined(variables, filled, m), m, log)
    cells = dict(filled)
    for position in variables.redundancy.positions:
        known = variables.column(position).values[table.column(position).missing_rows]
        cells[position] = np.tile(known, (m, 1))
        if position not in variables.redundancy.dummies:
            cells[position][:, np.isnan(known)] = filled.get(position, np.nan)
    for first, dummies in variables.redundancy.dummies.items():
        codes = np.tile(variables.column(first).values, (m, 1))
        codes[:, variables.column(first).missing_rows] = filled.get(first, np.nan)
        cells |= dummies.cells(table, codes)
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
        lookup = variables.lookup(one)
        for position, meaning in constraints.meanings.items():
            rows = table.column(position).missing_rows
            cells[position][index] = variables.evaluate(meaning, lookup)[rows]
    for position in constraints.derived:
        _tidy_derived(variables, position, cells[position], log)
    cells = {position: values for position, values in sorted(cells.items()) if values.size}
    report_extremes(variables, cells, log)
    return cells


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
    if (loose := ~column.missing & variables.unknown(value.columns)).any():
        report_mismatch(position, loose, log)
