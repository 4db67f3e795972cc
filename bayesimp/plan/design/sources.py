"""Every column that the sweep holds, and which of their regressors may predict which column."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesimp.formula.expressions import Expression
from bayesimp.formula.recipes import Recipe
from bayesimp.plan.design.computed import Computed
from bayesimp.plan.design.forms import column_regressors, extra_regressor
from bayesimp.plan.design.layout import INTERCEPT, Layout, Role
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column, bare_column


@dataclass(frozen=True, eq=False)
class Sources:
    variables: Variables
    computed: Computed
    positions: tuple[int, ...]  # of the stored columns; the computed ones follow them
    columns: tuple[Column, ...]

    @classmethod
    def gather(cls, computed: Computed, tests: Iterable[Expression]) -> Sources:
        variables = computed.variables
        read = set().union(*(r.columns for r in computed.recipes), *(t.columns for t in tests))
        read.update(*(shift.columns for shift in variables.constraints.shifts.values()))
        if computed.analysis is not None:
            read |= {*computed.analysis.recipe.columns, *computed.analysis.strata}
        others = sorted(read.difference(variables.positions))
        columns = [variables.column(position) for position in variables.positions]
        columns += [bare_column(position, computed.sample(position)) for position in others]
        columns += [
            bare_column(e.name, np.where(e.known, e.values, np.nan)) for e in computed.extras
        ]
        return cls(variables, computed, (*variables.positions, *others), tuple(columns))

    def of_extra(self, index: int) -> int:
        return len(self.positions) + index

    def lay_out(self, flexible: bool, robust: bool) -> Layout:
        """Every regressor that a regression may take. `flexible` offers transforms and splines."""
        regressors = [INTERCEPT]
        for source, (position, shape) in enumerate(self.variables.selection.shapes.items()):
            masked = self.computed.masked.get(position)
            inputs = {position} if masked is None else self.computed.extras[masked].inputs
            made = column_regressors(source, self.columns[source], shape, flexible)
            regressors += [replace(regressor, inputs=self._sources(inputs)) for regressor in made]
        for index, extra in enumerate(self.computed.extras):
            if extra.role is not Role.HIDDEN:
                regressor = extra_regressor(self.of_extra(index), extra, robust)
                regressors.append(
                    replace(regressor, term=extra.term, inputs=self._sources(extra.inputs))
                )
        return Layout(tuple(regressors))

    def completed(self, stored: np.ndarray) -> np.ndarray:
        """From (stored columns, rows) values to (rows, all columns), as the sweep sees them."""
        computed = self.computed
        masked = {self.positions.index(p): self.of_extra(i) for p, i in computed.masked.items()}
        return with_computed(stored, self.positions, computed.recipes, computed.constants, masked)

    def _sources(self, positions: Iterable[int]) -> frozenset[int]:
        return frozenset(map(self.positions.index, positions))

    def eligible(self, layout: Layout, source: int) -> np.ndarray:
        """The regressors that may predict a column. Nothing that follows from it may."""
        position = self.positions[source]
        offered = layout.role <= Role.TRANSFORMED
        asked: set[object] = {*self.computed.requested.get(position, ())}
        if (formula := self.computed.formulas.get(position)) is not None:
            named = np.isin(
                layout.source, list(self._sources(p for p in formula if isinstance(p, int)))
            )
            offered = (named & (layout.role <= Role.LEVEL)) | (layout.role == Role.INTERCEPT)
            asked |= formula
        if asked:
            offered = offered | [
                regressor.role in (Role.TERM, Role.SMOOTH) and regressor.term in asked
                for regressor in layout.regressors
            ]
        if position in self.computed.filters:
            offered = offered & ~np.isin(layout.source, self._fixed_by_filter(source))
        variables = self.variables
        if position in variables.constraints.intervals:  # these would feed its imputations back
            for other in variables.redundancy.following(position, variables.table) & {
                *self.positions
            }:
                offered = offered & ~layout.depends_on(self.positions.index(other))
        return offered & ~layout.depends_on(source)

    def _fixed_by_filter(self, source: int) -> list[int]:
        """The filter, and those of its inputs that have one value wherever it is true."""
        index = self.computed.filters[self.positions[source]]
        applies = self.columns[self.of_extra(index)].values == 1
        inputs = self._sources(self.computed.extras[index].inputs)
        fixed = [s for s in inputs if len(np.unique(self.columns[s].values[applies])) == 1]
        return [self.of_extra(index), *fixed]


def with_computed(
    stored: np.ndarray,
    positions: Sequence[int],
    recipes: Sequence[Recipe],
    constants: Sequence[tuple[np.ndarray, ...]],
    masked: Mapping[int, int],
) -> np.ndarray:
    """(rows, columns). `masked` gives each filtered column's copy that is NaN where it is void."""
    if not recipes:
        return stored.T
    with np.errstate(all="ignore"):
        computed = [
            recipe.evaluate(np, lambda p: stored[positions.index(p)], learned, stored.shape[1])
            for recipe, learned in zip(recipes, constants, strict=True)
        ]
    values = np.column_stack([stored.T, *computed])
    for source, copy in masked.items():
        values[:, source] = values[:, copy]
    return np.where(np.isfinite(values), values, np.nan)
