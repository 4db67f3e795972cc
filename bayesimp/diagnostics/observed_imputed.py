"""A column's observed values beside its imputed ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesimp.analysis.units import Scale
from bayesimp.numerics.subsamples import some
from bayesimp.structure.variables import Variables

_MOST_CELLS = 1_000_000  # of one column, in all the imputations together
_MOST_POINTS = 25  # of a rating scale, once a model has drawn values between its own


@dataclass(frozen=True, eq=False)
class Comparison:
    """In the user's units, and only where the column applies."""

    scale: Scale
    observed: np.ndarray
    imputed: np.ndarray  # (m, cells), with NaN where a cell has no value
    cells: int  # of which `imputed` may be a sample

    @classmethod
    def of(cls, variables: Variables, position: int, cells: np.ndarray) -> Comparison:
        scale = Scale.of(variables.table, position)
        observed = scale.column.observed
        if position in variables.constraints.filters:
            observed = variables.column(position).observed
            cells = cells[:, np.isin(scale.column.missing_rows, variables.holes.get(position, []))]
            if (fill := variables.constraints.fills[position]) not in observed:
                cells = np.where(cells == fill, np.nan, cells)
        count = int((~np.isnan(cells)).any(axis=0).sum())
        cells = cells[:, some(cells.shape[1], max(1000, _MOST_CELLS // len(cells)))]
        return cls(scale, scale.numbers(observed), scale.numbers(cells), count)

    @cached_property
    def pooled(self) -> np.ndarray:
        return self.imputed[~np.isnan(self.imputed)]

    @cached_property
    def discrete(self) -> bool:
        few = self.scale.discrete and len(np.unique(self.pooled)) <= _MOST_POINTS
        return self.scale.column.categorical or few

    @cached_property
    def levels(self) -> np.ndarray:
        return self.scale.levels(self.observed, self.pooled)

    def shares(self, values: np.ndarray) -> np.ndarray:
        """Of each of `levels`. They are all 0 without a value."""
        values, order = values[~np.isnan(values)], np.argsort(self.levels)
        places = order[np.searchsorted(self.levels[order], values)]
        return np.bincount(places, minlength=len(order)) / max(len(values), 1)


def compare(variables: Variables, filled: Mapping[int, np.ndarray]) -> dict[int, Comparison]:
    """By position, for the columns in which a cell got a value."""
    found = {p: Comparison.of(variables, p, cells) for p, cells in filled.items()}
    return {position: column for position, column in found.items() if len(column.pooled)}
