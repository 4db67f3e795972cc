"""From the cells that a method filled to all the table's missing cells."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesimp.plan.rules import check_imputation
from bayesimp.plan.variables import Variables, rows_named


def finish(variables: Variables, filled: Mapping[int, np.ndarray], m: int) -> dict[int, np.ndarray]:
    """By position, (m, missing cells) arrays. NaN marks a cell that stays missing."""
    table, constraints = variables.table, variables.constraints
    cells = dict(filled)
    for position, value in variables.selection.constants.items():
        cells[position] = np.full((m, table.count_missing(position)), value)
    for position in constraints.meanings:
        cells[position] = np.empty((m, table.count_missing(position)))
    for index in range(m if constraints.meanings or constraints.bounded else 0):
        one = {position: values[index] for position, values in filled.items()}
        check_imputation(variables, one)
        lookup = variables.lookup(one)
        for position, meaning in constraints.meanings.items():
            rows = table.column(position).missing_rows
            cells[position][index] = variables.evaluate(meaning, lookup)[rows]
    for position in constraints.derived:
        _tidy_derived(variables, position, cells[position])
    return {position: values for position, values in sorted(cells.items()) if values.size}


def _tidy_derived(variables: Variables, position: int, cells: np.ndarray) -> None:
    column = variables.table.column(position)
    undefined = np.zeros(len(column.values), bool)
    undefined[column.missing_rows] = ~np.isfinite(cells).all(axis=0)
    cells[np.isinf(cells)] = np.nan
    if column.whole:
        np.round(cells, out=cells)
    if undefined.any():
        detail = f"the expression has no value in {rows_named(undefined)}, so those stay missing"
        variables.report(position, "not derived", detail)
    value = variables.constraints.raw(variables.constraints.derived[position])
    if (loose := ~column.missing & variables.unknown(value.columns)).any():
        detail = (
            f"the observed value is kept in {rows_named(loose)}, and will not match its imputed "
            "inputs. Drop the column from the table to have it derived in every row"
        )
        variables.report(position, "observed, not derived", detail, warn=True)
