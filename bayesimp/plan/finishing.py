"""From the cells that a method filled to all the table's missing cells."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesimp.plan.choice import rows_named
from bayesimp.plan.reconciling import Reconciler
from bayesimp.plan.rules import check_imputation
from bayesimp.plan.variables import Variables


def finish(variables: Variables, filled: Mapping[int, np.ndarray], m: int) -> dict[int, np.ndarray]:
    """By position, (m, missing cells) arrays. NaN marks a cell that stays missing."""
    table, constraints = variables.table, variables.constraints
    filled = _with_dependents(variables, filled, m)
    cells = dict(filled)
    for position in variables.redundancy.positions:
        known = variables.column(position).values[table.column(position).missing_rows]
        cells[position] = np.tile(known, (m, 1))
        cells[position][:, np.isnan(known)] = filled.get(position, np.nan)
    for position, value in variables.selection.constants.items():
        cells[position] = np.full((m, table.count_missing(position)), value)
    for position in constraints.meanings:
        cells[position] = np.empty((m, table.count_missing(position)))
    for index in range(m if constraints.meanings or constraints.bounded else 0):
        one = {position: filled[position][index] for position in variables.holes}
        check_imputation(variables, one)
        lookup = variables.lookup(one)
        for position, meaning in constraints.meanings.items():
            rows = table.column(position).missing_rows
            cells[position][index] = variables.evaluate(meaning, lookup)[rows]
    for position in constraints.derived:
        _tidy_derived(variables, position, cells[position])
    return {position: values for position, values in sorted(cells.items()) if values.size}


def _with_dependents(
    variables: Variables, filled: Mapping[int, np.ndarray], m: int
) -> dict[int, np.ndarray]:
    """The same cells in keeping with the exact relations, and those of the columns left out."""
    redundancy, cells = variables.redundancy, dict(filled)
    for copy, match in redundancy.recodings.items():
        if match.original in filled:
            cells[copy] = match.of(filled[match.original])
    factors = [p for product in redundancy.products.values() for p in product.logs.weights]
    columns = {position: variables.column(position) for position in (*redundancy.rooms, *factors)}
    rows = np.flatnonzero(np.any([column.missing for column in columns.values()], axis=0))
    if not len(rows):
        return cells
    free = {position: column.missing[rows] for position, column in columns.items()}
    cells |= {position: np.empty((m, holes.sum())) for position, holes in free.items()}
    failed = np.zeros(len(variables.table), bool)
    for index in range(m):
        values = {position: column.values[rows] for position, column in columns.items()}
        for position in values.keys() & filled.keys():
            values[position][free[position]] = filled[position][index]
        for product in redundancy.products.values():
            product.adjust(values, free)
        if redundancy.relations:
            reconciler = Reconciler(values, free, redundancy.rooms, np.random.default_rng(index))
            failed[rows] |= reconciler.run(redundancy.relations)
        for position, holes in free.items():
            cells[position][index] = values[position][holes]
    _report_reconciled(variables, failed)
    return cells


def _report_reconciled(variables: Variables, failed: np.ndarray) -> None:
    for position, relation in variables.redundancy.relations.items():
        recomputed = variables.column(position).missing
        open_rows = variables.unknown(frozenset(relation.weights)) | recomputed
        if (adjusted := open_rows & ~recomputed).any():
            detail = f"imputed cells are adjusted to agree with it in {rows_named(adjusted)}"
            variables.report(position, "reconciled", detail)
        if (broken := open_rows & failed).any():
            detail = f"no values were found that keep all exact relations in {rows_named(broken)}"
            variables.report(position, "not reconciled", detail, warn=True)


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
