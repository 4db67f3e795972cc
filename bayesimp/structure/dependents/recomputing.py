"""Imputed cells brought into keeping with the relations, and the dependent columns from them."""

from collections.abc import Mapping

import numpy as np

from bayesimp.structure.censoring import without_stand_ins
from bayesimp.structure.dependents.deduction import cells_of, deduced
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.relations.relation import ROWS, Imputation, Remark
from bayesimp.structure.variables import Variables


def with_dependents(
    variables: Variables, filled: Mapping[int, np.ndarray], m: int, log: Log
) -> dict[int, np.ndarray]:
    """For each related column, (m, cells) over all the cells that the table lacks."""
    table, holes = variables.table, variables.holes
    replaced = variables.redundancy.stand_in_words(table)
    known = cells_of(variables, lambda position: without_stand_ins(variables, position))
    if replaced:
        known.values |= {p: v for p, v in deduced(variables).values.items() if p in replaced}
    result = {
        position: np.tile(values[table.column(position).missing_rows], (m, 1))
        for position, values in known.values.items()
    }
    unknown = {position: np.isnan(values) for position, values in known.values.items()}
    rows = np.flatnonzero(np.any(list(unknown.values()), axis=0))
    # A censored cell has to stay within its limits, so no relation adjusts it.
    fixed = {p: censored for p, censored in known.censored.items() if p in holes}
    free = {p: (cells & ~fixed.get(p, np.False_))[rows] for p, cells in unknown.items()}
    remarks: dict[Remark, np.ndarray] = {}
    for index in range(m if len(rows) else 0):
        values = {position: cells[rows] for position, cells in known.values.items()}
        drawn = {position: variables.column(position).values[rows] for position in replaced}
        for position in values.keys() & filled.keys():
            own = drawn[position] if position in drawn else values[position]
            own[np.searchsorted(rows, holes[position])] = filled[position][index]
        one = Imputation(known, rows, values, free, drawn, np.random.default_rng(index), remarks)
        for stage in ("confine", "reconcile", "recompute"):
            for relation in known.relations:
                getattr(relation, stage)(one)
        for position, cells in unknown.items():
            places = cells[table.column(position).missing_rows]
            result[position][index, places] = values[position][cells[rows]]
    for remark, among in remarks.items():
        report(remark, np.isin(np.arange(len(table)), rows[among]), log)
    return result


def report(remark: Remark, rows: np.ndarray, log: Log) -> None:
    if rows.any():
        detail = remark.detail.replace(ROWS, rows_named(rows))
        log.report(remark.position, remark.event, detail, remark.warn)
