"""Leaving out of the models one column of each relation.

A chain can't move a cell that the other columns fix, so that column is recomputed afterwards.
"""

from collections.abc import Mapping
from dataclasses import replace

from bayesimp.errors import listing
from bayesimp.structure.dependents.deduction import deduced_columns
from bayesimp.structure.dependents.finding import Finder
from bayesimp.structure.dependents.partial_totals import partial_totals
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.relations.reconciling import is_broken
from bayesimp.structure.relations.redundancy import MOST_COMPARED
from bayesimp.structure.relations.reexpressions import Reexpression
from bayesimp.structure.relations.relation import Relation
from bayesimp.structure.requests import analysed_columns, needed_columns
from bayesimp.structure.shape import Shape
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column, Kind


def remove_redundancy(variables: Variables, log: Log) -> Variables:
    """Cells that a relation determines count as observed from here on."""
    if not variables.holes:
        return variables
    finder = Finder(variables)
    if 2 <= len(variables.selection.shapes) <= MOST_COMPARED:
        finder.search()
        if totals := partial_totals(variables, finder.found, log):
            reason = "made from its observed parts: neither imputed nor used"
            finder = Finder(variables := variables.without(dict.fromkeys(totals, reason)))
            finder.search()
    finder.add_derivations()
    finder.add_bounds()
    variables = replace(variables, redundancy=finder.found)
    _report_errors(variables, log)
    return _leave_out(variables, deduced_columns(variables), log)


def _equation(variables: Variables, position: int, relation: Relation) -> str:
    labels, columns = variables.table.labels, map(variables.column, relation.weights)
    if any(column.categorical or (column.origin, column.unit) != (0, 1) for column in columns):
        # The weights are those of codes, which would mean nothing to the reader.
        return f"follows from {listing(labels[p] for p in relation.weights if p != position)}"
    return f"equals {relation.spelled(position, labels)}{' up to rounding' * bool(relation.slack)}"


def _report_errors(variables: Variables, log: Log) -> None:
    redundancy = variables.redundancy
    for position, relation in redundancy.relations.items():
        if position in variables.constraints.derived:
            continue
        wrong = is_broken(relation, lambda p: variables.table.column(p).values, redundancy.bounds)
        if wrong.any():
            detail = (
                f"the value {_equation(variables, position, relation)}, except in "
                f"{rows_named(wrong)}. Those cells are kept: check them for typing errors"
            )
            log.report(position, "relation broken", detail, warn=True)


def _dependents(variables: Variables, deduced: Mapping[int, Column]) -> dict[int, str]:
    """The columns to leave out of the models, and what each is."""
    redundancy, labels = variables.redundancy, variables.table.labels
    nonlinear = {
        position: (
            product.logs.weights,
            f"equals {product.spelled(position, labels)} up to rounding",
        )
        for position, product in redundancy.products.items()
    }
    for position, function in redundancy.functions.items():
        what = f"is {function.name} of" if isinstance(function, Reexpression) else "groups"
        nonlinear[position] = {function.source: 1}, f"{what} {labels[function.source]}"
    # With nothing to impute in it, such a relation holds no chain, and its columns predict well.
    # The analysis can follow a column that has a formula, as `age_squared` has.
    by_points = {p for p, one in redundancy.reexpressions.items() if one.forward is None}
    needed = needed_columns(variables, False) | (analysed_columns(variables) & by_points)
    reasons = {}
    for position, (members, reason) in nonlinear.items():
        if position not in needed and any(deduced[p].missing.any() for p in members):
            reasons[position] = reason
    reasons |= {p: _equation(variables, p, r) for p, r in redundancy.relations.items()}
    reasons |= {p: f"recodes {labels[r.original]}" for p, r in redundancy.recodings.items()}
    for first, dummies in redundancy.dummies.items():
        reason = f"is an indicator of the factor that is imputed under {labels[first]}"
        reasons |= dict.fromkeys(dummies.members[1:], reason)
    return {p: reason for p, reason in reasons.items() if p not in variables.constraints.derived}


def _leave_out(variables: Variables, deduced: Mapping[int, Column], log: Log) -> Variables:
    redundancy, labels = variables.redundancy, variables.table.labels
    found = sorted(_dependents(variables, deduced).items())
    reasons = {p: f"{reason}, so it is recomputed and not modelled" for p, reason in found}
    for position, reason in reasons.items():
        log.report(position, "exact relation", reason)
    for position, baseline in redundancy.baselines.items():
        detail = f"repeats the first wave of {labels[baseline.outcome]}"
        log.report(position, "exact relation", f"{detail}, so the two are filled alike")
    rest = variables.without(reasons)
    shapes, set_aside, holes = rest.selection.shapes, rest.selection.set_aside, rest.holes
    for position, column in sorted(deduced.items()):
        gained = position in redundancy.dummies or _report_deduced(variables, position, column, log)
        if gained and position in shapes:
            shapes[position] = Shape.of(column, shapes[position].robust)
            if not column.missing.any():
                set_aside[position] = "every missing cell follows exactly from observed ones"
        if position in shapes and len(column.missing_rows):
            holes[position] = column.missing_rows
        else:
            holes.pop(position, None)
    return replace(rest, changed=rest.changed | dict(sorted(deduced.items())))


def _report_deduced(variables: Variables, position: int, column: Column, log: Log) -> bool:
    given = variables.table.column(position)
    if count := len(given.missing_rows) - len(column.missing_rows):
        detail = f"{count:,} of its missing cells follow exactly from observed ones"
        log.report(position, "deduced", detail)
        # A logarithm may change its sign, but a negative part of a total points to an error.
        summed, negative = position in variables.redundancy.bounds, column.values < 0
        if summed and given.kind is Kind.NUMBER and given.observed.min() >= 0 and negative.any():
            detail = f"an exact relation makes it negative in {rows_named(negative)}"
            log.report(position, "changed sign", detail, warn=True)
    return count > 0
