"""Imputed cells brought into keeping with the relations, and the dependent columns from them."""

from collections.abc import Mapping

import numpy as np

from bayesimp.structure.dependents.confinement import report_mismatch
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.relations import derivations
from bayesimp.structure.relations.baselines import translated
from bayesimp.structure.relations.reconciling import Reconciler
from bayesimp.structure.variables import Variables

_Rows = dict[int, np.ndarray]  # by position, over the rows in which a related column is missing


def with_dependents(
    variables: Variables, filled: Mapping[int, np.ndarray], m: int, log: Log
) -> dict[int, np.ndarray]:
    """By position, (m, cells) for the cells that were neither observed nor deduced."""
    redundancy, cells = variables.redundancy, _with_first_waves(variables, filled)
    columns = {position: variables.column(position) for position in redundancy.positions}
    rows = np.flatnonzero(np.any([column.missing for column in columns.values()], axis=0))
    if not len(rows):
        return cells
    free = {position: column.missing[rows] for position, column in columns.items()}
    result = {position: np.empty((m, holes.sum())) for position, holes in free.items()}
    failed = np.zeros(len(variables.table), bool)
    unsolved = {position: failed.copy() for position in redundancy.derivations}
    for index in range(m):
        values = {position: column.values[rows] for position, column in columns.items()}
        for position in values.keys() & cells.keys():
            values[position][free[position]] = cells[position][index]
        _fit_sources_to_reexpressions(variables, values, free)
        for position, value in redundancy.derivations.items():
            solved = derivations.solve(position, value, values, free, redundancy.bounds)
            unsolved[position][rows] |= ~solved & ~free[position]
        if redundancy.relations:
            reconciler = Reconciler(values, free, redundancy.bounds, np.random.default_rng(index))
            failed[rows] |= reconciler.run(redundancy.relations)
        _adjust_products(variables, values, free)
        for position, function in redundancy.functions.items():
            own, holes = values[position], free[position]
            computed = function.of(values[function.source][holes])
            own[holes] = np.where(np.isnan(computed), own[holes], computed)
        for copy, match in redundancy.recodings.items():
            values[copy][free[copy]] = match.of(values[match.original][free[copy]])
        for position, holes in free.items():
            result[position][index] = values[position][holes]
    _report_reconciled(variables, failed, log)
    for position, value in redundancy.derivations.items():
        if (wrong := unsolved[position] & variables.unknown(value.columns)).any():
            report_mismatch(position, wrong, log)
    _report_undefined(variables, result, log)
    return cells | result


def _with_first_waves(variables: Variables, filled: Mapping[int, np.ndarray]) -> _Rows:
    """Where both are missing, the first wave takes the value that was drawn for the baseline."""
    cells, holes = dict(filled), variables.holes
    for position, baseline in variables.redundancy.baselines.items():
        if position in holes and (outcome := baseline.outcome) in holes:
            first = np.intersect1d(
                baseline.first_rows(variables.table, variables.panel), holes[outcome]
            )
            first = first[np.isin(first, holes[position])]
            drawn = cells[position][:, np.searchsorted(holes[position], first)]
            cells[outcome] = cells[outcome].copy()
            cells[outcome][:, np.searchsorted(holes[outcome], first)] = translated(
                drawn, variables.column(position), variables.column(outcome)
            )
    return cells


def _fit_sources_to_reexpressions(variables: Variables, values: _Rows, free: _Rows) -> None:
    """An observed square leaves its source two values, and a logarithm needs a positive one."""
    for position, reexpression in variables.redundancy.reexpressions.items():
        if (shape := variables.selection.shapes.get(reexpression.source)) is None:
            continue
        source, loose = values[reexpression.source], free[reexpression.source]
        if not np.isnan(reexpression.vertex):
            rows = loose & ~free[position]
            source[rows] = reexpression.source_of(values[position][rows], near=source[rows])
        undefined = loose & np.isnan(reexpression.of(source))
        source[undefined] = np.clip(source[undefined], shape.least, shape.most)


def _adjust_products(variables: Variables, values: _Rows, free: _Rows) -> None:
    """A cell that a sum or an earlier product has settled moves no more."""
    redundancy = variables.redundancy
    loose = {p: holes & (p not in redundancy.bounds) for p, holes in free.items()}
    for position, product in redundancy.products.items():
        known = ~free[position] & ~np.any(
            [np.isnan(values[p]) for p in product.logs.weights], axis=0
        )
        product.adjust(values, {p: loose[p] & known for p in product.logs.weights})
        loose |= {p: loose[p] & ~known for p in product.logs.weights}
    for position, product in redundancy.products.items():
        values[position][free[position]] = np.nan
        product.adjust(values, {p: loose[p] & free[position] for p in product.logs.weights})


def _report_reconciled(variables: Variables, failed: np.ndarray, log: Log) -> None:
    for position, relation in variables.redundancy.relations.items():
        recomputed = variables.column(position).missing
        open_rows = variables.unknown(frozenset(relation.weights)) | recomputed
        if (adjusted := open_rows & ~recomputed).any():
            detail = f"imputed cells are adjusted to agree with it in {rows_named(adjusted)}"
            log.report(position, "reconciled", detail)
        if (broken := open_rows & failed).any():
            detail = f"no values were found that keep all exact relations in {rows_named(broken)}"
            log.report(position, "not reconciled", detail, warn=True)


def _report_undefined(variables: Variables, cells: Mapping[int, np.ndarray], log: Log) -> None:
    for position, reexpression in variables.redundancy.reexpressions.items():
        undefined = variables.column(position).missing.copy()
        undefined[undefined] = np.isnan(cells[position]).any(axis=0)
        if undefined.any():
            detail = (
                f"it is {reexpression.name} of {variables.table.labels[reexpression.source]!r}, "
                f"and has no value in {rows_named(undefined)}, so those stay missing. To have them "
                "imputed, name its family in models"
            )
            log.report(position, "not derived", detail, warn=True)
