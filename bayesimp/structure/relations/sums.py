"""Linear relations that are exact, or off only by rounding: duplicates, totals, means, shares."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesimp.errors import listing
from bayesimp.formula.expressions import Expression, apply
from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.relations.equation import Equation
from bayesimp.structure.relations.reconciling import Reconciler, is_broken
from bayesimp.structure.relations.relation import (
    ROWS,
    Cells,
    Imputation,
    InSweep,
    Relation,
    Remark,
    all_of,
)
from bayesimp.table.table import Table


@dataclass(frozen=True, eq=False)
class Sums(Relation):
    """All of a table's at once, since those that share columns have to be met together."""

    equations: dict[int, Equation]  # by dependent, each after those that it uses
    whole: frozenset[int] = frozenset()  # the dependents that hold whole numbers
    stated: frozenset[int] = frozenset()  # and those that the user gave in `derived`

    @cached_property
    def members(self) -> Collection[int]:
        return {position for one in self.equations.values() for position in one.weights}

    def dependents(self, table: Table) -> dict[int, str]:
        return {p: _spelled(table, p, equation) for p, equation in self.equations.items()}

    def following(self, sources: Collection[int], table: Table) -> Collection[int]:
        found = set(sources)
        for position, equation in self.equations.items():
            found.update([position] * (not found.isdisjoint(equation.weights)))
        return found

    def leaves_out(self, position: int, incomplete: Collection[int]) -> bool:
        """Even a complete total adds nothing to its parts."""
        return True

    def expression(self, position: int, of: InSweep) -> Expression | None:
        equation = self.equations[position]
        if (parts := all_of(equation.weights, position, of)) is None:
            return None
        total = equation.expression(position, parts)
        return apply("round", total) if position in self.whole else total

    @cached_property
    def _with_implied(self) -> list[Equation]:
        """From s = a + b and t = a + b + c follows t = s + c, which needs neither a nor b."""
        found = list(self.equations.values())
        for first, second in itertools.combinations(self.equations.values(), 2):
            if len(shared := first.weights.keys() & second.weights.keys()) > 1:
                found.append(first.without(min(shared), second))
        return found

    def deduce(self, cells: Cells) -> None:
        for equation in self._with_implied:
            _deduce(equation, cells)

    def report(self, cells: Cells, log: Log) -> None:
        table = cells.table
        for position, equation in self.equations.items():
            wrong = is_broken(equation, lambda p: table.column(p).values, cells.bounds)
            if wrong.any() and position not in self.stated:
                detail = (
                    f"the value {_spelled(table, position, equation)}, except in "
                    f"{rows_named(wrong)}. Those cells are kept: check them for typing errors"
                )
                log.report(position, "relation broken", detail, warn=True)

    def reconcile(self, imputation: Imputation) -> None:
        free, bounds = imputation.free, imputation.known.bounds
        reconciler = Reconciler(imputation.values, dict(free), bounds, imputation.generator)
        failed = reconciler.run(self.equations)
        imputation.settle(self.members)
        for position, equation in self.equations.items():
            open_rows = np.any([free[p] for p in equation.weights], axis=0)
            detail = f"imputed cells are adjusted to agree with it in {ROWS}"
            imputation.remark(Remark(position, "reconciled", detail), open_rows & ~free[position])
            detail = f"no values were found that keep all exact relations in {ROWS}"
            imputation.remark(Remark(position, "not reconciled", detail, True), open_rows & failed)


def is_in_codes(table: Table, positions: Collection[int]) -> bool:
    """Whether an equation's weights are those of codes, which would mean nothing to the reader."""
    columns = map(table.column, positions)
    return any(column.categorical or (column.origin, column.unit) != (0, 1) for column in columns)


def _spelled(table: Table, position: int, equation: Equation) -> str:
    labels = table.labels
    if is_in_codes(table, equation.weights):
        return f"follows from {listing(labels[p] for p in equation.weights if p != position)}"
    return f"equals {equation.spelled(position, labels)}{' up to rounding' * bool(equation.slack)}"


def _deduce(equation: Equation, cells: Cells) -> None:
    """Fill the rows that lack just one of its columns.

    A value that the column can't hold is left open, and its row ends up as not reconciled.
    """
    values = cells.values
    missing = {position: np.isnan(values[position]) for position in equation.weights}
    alone = np.sum(list(missing.values()), axis=0) == 1
    for position, weight in equation.weights.items():
        rows = np.flatnonzero(alone & missing[position])
        known = {p: np.nan_to_num(values[p][rows]) for p in equation.weights}.__getitem__
        value, size = equation.value_of(position, known), equation.size(known) / abs(weight)
        allowed, column = cells.bounds[position], cells.table.column(position)
        lower, upper = (0, len(column.levels) - 1) if column.categorical else column.limits
        inside = np.clip(value, allowed.lower, allowed.upper)  # rounding may leave a share at −0.1
        value = allowed.tidy(
            np.where(abs(weight * (value - inside)) <= equation.slack, inside, value), size
        )
        held = (lower <= value) & (value <= upper)
        values[position][rows[held]] = value[held]
