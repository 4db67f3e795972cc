"""The completed tables as numbers, and a survey's weights and clusters in them."""

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesimp.errors import InputError
from bayesimp.formula.expressions import Lookup
from bayesimp.table.column import Kind
from bayesimp.table.table import Table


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


def with_values(table: Table, values: Mapping[int, np.ndarray]) -> Table:
    """With other numbers in some columns, for models only: its frame is as it was."""
    result = copy(table)
    changed = {p: replace(table.column(p), values=new) for p, new in values.items()}
    result._columns = table._columns | changed
    return result


class Survey:
    """Sampling weights and clusters, either of which may be absent. NaN marks an unknown one."""

    def __init__(
        self, data: Completed, weights: Hashable | None = None, cluster: Hashable | None = None
    ) -> None:
        self._data = data
        self.weights, self.cluster = self._find(weights, "weights"), self._find(cluster, "cluster")
        self.positions = [p for p in (self.weights, self.cluster) if p is not None]
        self._groups = np.arange(len(data.table), dtype=float)
        if self.cluster is not None:
            # Not through Table.column, because an identifier may be of any type.
            codes = pd.factorize(data.table.frame.iloc[:, self.cluster])[0]
            self._groups = np.where(codes < 0, np.nan, codes)

    def _find(self, label: Hashable | None, option: str) -> int | None:
        if not isinstance(label, Hashable):
            raise InputError(f"{option} takes the name of one column. Add yours to the table.")
        return None if label is None else self._data.table.position(label, option)

    def weight(self, imputation: int) -> np.ndarray:
        if self.weights is None:
            return np.ones(len(self._data.table))
        column = self._data.table.column(self.weights)
        values = self._data.lookup(imputation)(self.weights)
        if column.kind is not Kind.NUMBER or (values < 0).any():
            raise InputError(
                f"Weights are numbers of at least 0, and {column.label!r} has other values. "
                "Correct them, or name another column."
            )
        return values

    def groups(self, imputation: int) -> np.ndarray:
        """Without a cluster column, each row is its own."""
        if self.cluster is not None and self.cluster in self._data.cells:
            return self._data.lookup(imputation)(self.cluster)
        return self._groups
