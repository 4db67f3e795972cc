"""The completed tables as numbers."""

import itertools
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.analysis.units import Scale
from bayesimp.errors import InputError
from bayesimp.formula.expressions import Expression, Lookup, apply
from bayesimp.formula.unit_functions import PanelTable, Units
from bayesimp.spec.specification import read_positions
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.wave_grid import wave_grid
from bayesimp.table.table import Table

_MOST_SUBGROUPS = 200


@dataclass(frozen=True, eq=False)
class Completed:
    table: Table
    cells: Mapping[int, np.ndarray]  # by position, (m, missing cells); NaN stays missing
    m: int

    def lookup(self, imputation: int) -> Lookup:
        def values(position: int) -> np.ndarray:
            column = self.table.column(position)
            imputed = position in self.cells
            return column.completed(self.cells[position][imputation]) if imputed else column.values

        return values

    def has_gaps(self, position: int) -> bool:
        """Whether a cell stays missing in any imputation."""
        if position in self.cells:
            return bool(np.isnan(self.cells[position]).any())
        return self.table.count_missing(position) > 0

    def distinct(self, position: int, rows: np.ndarray) -> np.ndarray:
        """Every value that a column takes within an (m, rows) mask."""
        column = self.table.column(position)
        values = column.values[rows.any(axis=0)]
        if position in self.cells:
            values = np.append(values, self.cells[position][rows[:, column.missing_rows]])
        return np.unique(values[~np.isnan(values)])

    def groups(self, position: int, imputation: int) -> np.ndarray:
        """A code for each row, or NaN. Not through `Table.column`, as an identifier may be
        anything.
        """
        if position in self.cells:
            return self.lookup(imputation)(position)
        codes = pd.factorize(self.table.frame.iloc[:, position])[0]
        return np.where(codes < 0, np.nan, codes)

    def levels(self, position: int, rows: np.ndarray | None = None) -> dict[float, Any]:
        """The label of each value that occurs, in the order that the user would list them."""
        column = self.table.column(position)
        found = self.distinct(
            position, np.ones((self.m, len(self.table)), bool) if rows is None else rows
        )
        if column.categorical:
            return {float(code): column.levels[code] for code in column.listed if code in found}
        if len(found) and (scale := Scale.of(self.table, position)).dated:
            return {value: scale.spelled(float(scale.numbers(value))) for value in found.tolist()}
        labels = pd.Series(column.origin + column.unit * found).convert_dtypes()
        return dict(zip(found.tolist(), labels, strict=True))

    def subgroups(self, by: Any) -> dict[str, Expression | None]:
        """The condition of each combination of the `by` columns' values that occurs, by name."""
        found: dict[str, Expression | None] = {"": None}
        for position in read_positions(self.table, by, "by"):
            label, levels, finer = self.table.labels[position], self.levels(position), {}
            if len(levels) * len(found) > _MOST_SUBGROUPS:
                raise InputError(
                    f"by makes over {_MOST_SUBGROUPS} groups with {label!r}. Group its values "
                    "first."
                )
            for (name, earlier), (code, level) in itertools.product(found.items(), levels.items()):
                test = both(earlier, apply("equal", Expression(column=position), code))
                if test and any((test.quietly(self.lookup(i)) == 1).any() for i in range(self.m)):
                    finer[f"{name}{', ' * bool(name)}{label} = {level}"] = test
            found = {**finer}
        return found


def in_panel(table: Table, panel: PanelIndex | None) -> Table:
    """On which formulas may use `lag` and the other functions of a unit's rows."""
    if panel is None:
        return table
    waves = (lambda: wave_grid(table, panel).wave) if panel.timed else None
    return PanelTable(table, Units(panel.unit, waves))


def with_values(table: Table, values: Mapping[int, np.ndarray]) -> Table:
    """With other numbers in some columns, for models only: its frame is as it was."""
    result = copy(table)
    changed = {p: replace(table.column(p), values=new) for p, new in values.items()}
    result._columns = table._columns | changed
    return result


def both(first: Expression | None, second: Expression | None) -> Expression | None:
    return apply("logical_and", first, second) if first and second else first or second
