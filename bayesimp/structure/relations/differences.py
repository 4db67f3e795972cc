"""Linear relations that leave a residual of their own, such as the days between two dates.

A regression of one column on the others would give that residual a normal shape and either sign.
So the residual itself is imputed, in the place of the dependent column, and given all the others.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesimp.errors import listing
from bayesimp.formula.expressions import Expression, apply
from bayesimp.numerics.subsamples import fixed_generator
from bayesimp.structure.log import Log
from bayesimp.structure.relations.equation import Equation
from bayesimp.structure.relations.reconciling import Bounds, Reconciler
from bayesimp.structure.relations.relation import Cells, Imputation, InSweep, Relation, all_of
from bayesimp.structure.relations.sums import is_in_codes
from bayesimp.table.column import Column, Kind
from bayesimp.table.table import Table

_RESIDUAL = -1  # its place in an equation, beside the columns' positions
_CRUMB = 1e-9  # of the terms' size: what arithmetic leaves of a residual of 0


@dataclass(frozen=True, eq=False)
class Difference:
    """residual = Σ weight × column − constant."""

    equation: Equation
    typical: float
    lower: float  # the residual's limits
    upper: float
    dependent: int | None = (
        None  # without one, the columns keep their models, and only the limits hold
    )

    def residuals(self, values: Mapping[int, np.ndarray]) -> np.ndarray:
        gap, size = self.equation.gap(values.__getitem__), self.equation.size(values.__getitem__)
        return np.where((np.abs(gap) < _CRUMB * size) & (gap % 1 != 0), 0.0, -gap) + 0.0

    @property
    def closed(self) -> Equation:
        """With the residual as one more column."""
        return Equation(self.equation.weights | {_RESIDUAL: -1.0}, self.equation.constant)

    def spelled(self, table: Table) -> str:
        weights = self.equation.weights
        if is_in_codes(table, weights):
            return f"the gap between {listing(table.labels[position] for position in weights)}"
        return self.closed.spelled(_RESIDUAL, table.labels)


@dataclass(frozen=True, eq=False)
class Differences(Relation):
    """Those that are linked by their columns, as a stay's dates are. The tightest comes first."""

    differences: tuple[Difference, ...]

    @cached_property
    def members(self) -> Collection[int]:
        return sorted({position for one in self.differences for position in one.equation.weights})

    @cached_property
    def _drawn(self) -> dict[int, Difference]:
        return {one.dependent: one for one in self.differences if one.dependent is not None}

    def _anchors(self) -> list[int]:
        """The columns from which the dependents are measured."""
        used = {position for one in self._drawn.values() for position in one.equation.weights}
        return sorted(used - self._drawn.keys())

    def dependents(self, table: Table) -> dict[int, str]:
        return {p: f"follows from {one.spelled(table)}" for p, one in self._drawn.items()}

    def leaves_out(self, position: int, incomplete: Collection[int]) -> bool:
        return False

    def stand_in_words(self, table: Table) -> dict[int, str]:
        anchors = (position for position in self._anchors() if table.count_missing(position))
        words = dict.fromkeys(anchors, "it follows from a drawn difference where it can")
        return words | {p: f"what is drawn is {d.spelled(table)}" for p, d in self._drawn.items()}

    def stand_ins(self, cells: Cells, training: bool) -> dict[int, Column]:
        """The residuals; and each anchor as a typical residual gives it, where it is missing.

        That is off by the row's own residual. The models must learn from the same mixture that
        they are to fill, or the residual would come out correlated with its anchor. So each
        complete row borrows the holes of an incomplete one for this purpose.
        """
        table, known = cells.table, np.array([cells.values[p] for p in self.members])
        missing = np.isnan(known)
        complete = ~missing.any(axis=0)
        if training and cells.panel is None and not complete.all():
            lenders = fixed_generator().choice(np.flatnonzero(~complete), complete.sum())
            missing[:, complete] = missing[:, lenders]
        values = dict(zip(self.members, np.where(missing, np.nan, known), strict=True))
        typical = {p: np.full(len(table), one.typical) for p, one in self._drawn.items()}
        _Filling(self.differences, values, typical, cells.bounds).solve()
        found = {}
        for position in filter(table.count_missing, self._anchors()):
            near = np.where(np.isnan(values[position]), cells.values[position], values[position])
            found[position] = replace(table.column(position), values=near)
        for position, one in self._drawn.items():
            column = table.column(position)
            found[position] = Column(
                column.label, Kind.NUMBER, one.residuals(cells.values), column.fill
            )
        return found

    def expression(self, position: int, of: InSweep) -> Expression | None:
        one = self._drawn[position]
        if (others := all_of(one.equation.weights, position, of)) is None:
            return None
        share = apply("divide", Expression(column=position), one.equation.weights[position])
        return apply("add", one.equation.expression(position, others), share)

    def report(self, cells: Cells, log: Log) -> None:
        table = cells.table
        for one in self.differences:
            if one.dependent is not None:
                detail = (
                    f"{one.spelled(table)} has a distribution of its own, from which it is drawn"
                )
                log.report(one.dependent, "difference drawn", detail)
            else:
                detail = (
                    f"{one.spelled(table)} never changes its sign, and imputations keep to that"
                )
                log.report(max(one.equation.weights, key=table.count_missing), "sign kept", detail)

    def reconcile(self, imputation: Imputation) -> None:
        values = {position: imputation.values[position] for position in self.members}
        drawn = {p: imputation.drawn.get(p, cells).copy() for p, cells in values.items()}
        for position, cells in values.items():
            cells[imputation.free[position]] = np.nan
        filling = _Filling(self.differences, values, drawn, imputation.known.bounds)
        filling.solve()
        for position, one in self._drawn.items():
            if len(one.equation.weights) > 2:
                filling.share_out(one, position, self._anchors(), imputation.generator)
        for position in (p for p in self.members if p not in self._drawn):
            filling.take(position, np.isnan(values[position]), drawn[position])
            filling.solve()


class _Filling:
    """Fills `values` in place, each cell within what the limits and the known cells leave it.

    `drawn` has each residual under its dependent's position.
    """

    def __init__(
        self,
        differences: tuple[Difference, ...],
        values: dict[int, np.ndarray],
        drawn: Mapping[int, np.ndarray],
        bounds: Mapping[int, Bounds],
    ) -> None:
        self._differences, self._values, self._drawn, self._bounds = (
            differences,
            values,
            drawn,
            bounds,
        )
        self._ranges = {
            p: np.where(np.isnan(cells), [[bounds[p].lower], [bounds[p].upper]], cells)
            for p, cells in values.items()
        }
        self._narrow()

    def _narrow(self) -> None:
        """Interval arithmetic, until the limits have reached along the longest chain."""
        for _ in self._differences:
            narrowed = [self._narrow_by(one) for one in self._differences]
            if not any(narrowed):
                return

    def _narrow_by(self, one: Difference) -> bool:
        weights, changed = one.equation.weights, False
        for position in weights if np.isfinite([one.lower, one.upper]).any() else ():
            rows = np.flatnonzero(np.isnan(self._values[position]))
            left = one.equation.constant + np.array([[one.lower], [one.upper]])
            for other in weights.keys() - {position}:
                term = -weights[other] * self._ranges[other][:, rows]
                left = left + (term if weights[other] < 0 else term[::-1])
            allowed = (left if weights[position] > 0 else left[::-1]) / weights[position]
            old = self._ranges[position][:, rows]
            # Where observed cells already break the limits, the range closes and does not cross.
            self._ranges[position][:, rows] = new = np.clip(allowed, *old)
            changed |= bool((new != old).any())
        return changed

    def take(self, position: int, rows: np.ndarray, proposed: np.ndarray) -> None:
        if rows.any():
            allowed, cells = self._bounds[position], proposed[rows]
            ranges = self._ranges[position][:, rows]
            # Reflected at its limit, where clipping would pile cells up. A whole number that is
            # over by 1 lands on the limit.
            excess = cells - (nearest := np.clip(cells, *ranges))
            cells = np.clip(nearest - excess + np.sign(excess) * allowed.whole, *ranges)
            cells = allowed.tidy(cells, np.abs(cells))
            self._values[position][rows] = self._ranges[position][:, rows] = cells
            self._narrow()

    def solve(self) -> None:
        """Every cell that is the only unknown of a drawn difference, and then those it leads to."""
        progress = True
        while progress:
            progress = False
            for one in self._differences:
                if one.dependent is None:
                    continue
                unknown = {p: np.isnan(self._values[p]) for p in one.equation.weights}
                alone = np.sum(list(unknown.values()), axis=0) == 1
                alone &= ~np.isnan(self._drawn[one.dependent])
                given = (self._values | {_RESIDUAL: self._drawn[one.dependent]}).__getitem__
                for position, rows in unknown.items():
                    self.take(position, rows & alone, one.closed.value_of(position, given))
                progress |= bool(alone.any())

    def share_out(
        self, one: Difference, dependent: int, anchors: list[int], generator: np.random.Generator
    ) -> None:
        """Where a total is known and several parts are not, their draws are adjusted to it."""
        weights = one.equation.weights
        unknown = {position: np.isnan(self._values[position]) for position in weights}
        rows = np.any(list(unknown.values()), axis=0)
        rows &= ~np.any([holes for p, holes in unknown.items() if p not in anchors], axis=0)
        if not rows.any():
            return
        cells = {p: np.where(unknown[p], self._drawn[p], self._values[p]) for p in weights}
        cells[_RESIDUAL] = np.where(rows, self._drawn[dependent], 0.0)
        free = {p: unknown.get(p, False) & rows for p in cells}
        bounds = {**self._bounds, _RESIDUAL: Bounds(-np.inf, np.inf, 0.0, 1.0, False, 0.0)}
        Reconciler(cells, dict(free), bounds, generator).run({dependent: one.closed})
        for position in weights:
            self.take(position, free[position], cells[position])
        self.solve()
