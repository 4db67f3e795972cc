"""The columns that a method works on, and the cells that it has to fill."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from bayesimp.formula.expressions import Expression, Lookup
from bayesimp.spec.specification import Specification
from bayesimp.structure.constraints import Constraints
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.relations.redundancy import Redundancy
from bayesimp.structure.selection import Selection
from bayesimp.table.column import Column
from bayesimp.table.table import Table


@dataclass(frozen=True, eq=False)
class Variables:
    """All by position in the table."""

    table: Table
    specification: Specification
    constraints: Constraints
    panel: PanelIndex | None
    selection: Selection
    changed: dict[int, Column]  # columns that models see otherwise than the table has them
    holes: dict[int, np.ndarray]  # the rows to fill, for each column that has any
    redundancy: Redundancy = field(default_factory=Redundancy)

    @property
    def timed_panel(self) -> PanelIndex | None:
        return self.panel if self.panel is not None and self.panel.timed else None

    @property
    def positions(self) -> list[int]:
        """Of the columns that take part."""
        return list(self.selection.shapes)

    def column(self, position: int) -> Column:
        return self.changed.get(position) or self.table.column(position)

    def lookup(self, cells: Mapping[int, np.ndarray]) -> Lookup:
        """Stored values, with one imputation's `cells` in the holes and all that is known."""
        related = self.redundancy.positions

        @cache
        def values(position: int) -> np.ndarray:
            column = self.column(position) if position in related else self.table.column(position)
            if position in self.selection.constants:
                return np.where(column.missing, self.selection.constants[position], column.values)
            if position not in cells:
                return column.values
            completed = column.values.copy()
            completed[self.holes[position]] = cells[position]
            return completed

        return values

    def evaluate(self, raw: Expression, lookup: Lookup) -> np.ndarray:
        return np.broadcast_to(raw.quietly(lookup), len(self.table))

    def unknown(self, columns: frozenset[int]) -> np.ndarray:
        """The rows in which one of these columns is still to be filled."""
        rows = np.zeros(len(self.table), bool)
        for position in columns.intersection(self.holes):
            rows[self.holes[position]] = True
        return rows

    def without(self, reasons: Mapping[int, str]) -> Variables:
        """A copy in which these columns are set aside."""
        old, holes = self.selection, {p: r for p, r in self.holes.items() if p not in reasons}
        shapes = {position: s for position, s in old.shapes.items() if position not in reasons}
        selection = Selection(shapes, old.constants, {**old.set_aside, **reasons})
        return replace(self, selection=selection, holes=holes)
