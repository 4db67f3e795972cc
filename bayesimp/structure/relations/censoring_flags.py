"""A column that only says which of another column's cells are censored, or within what limits.

As a predictor of that column it would tell nothing new, and its slope would have no estimate: each
sweep would fit the last one's imputations, and they would drift.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bayesimp.structure.log import Log
from bayesimp.structure.relations.coincidence import BITS_OF_EVIDENCE, bits_in
from bayesimp.structure.relations.relation import Cells, Relation
from bayesimp.table.column import Column
from bayesimp.table.table import Table

# Of the rows outside the commonest kind. A slope that rests on so few is hardly estimated either.
_MOST_EXCEPTIONS = 0.05


@dataclass(frozen=True, eq=False)
class CensoringFlag(Relation):
    dependent: int
    source: int
    values: np.ndarray  # in an exact row and in a censored one; NaN if it has more than one there

    @property
    def members(self) -> Collection[int]:
        return self.dependent, self.source

    def dependents(self, table: Table) -> dict[int, str]:
        return {self.dependent: f"shows how {table.labels[self.source]} is censored"}

    def leaves_out(self, position: int, incomplete: Collection[int]) -> bool:
        """The limits are known, so it does not move with the imputations."""
        return False

    def deduce(self, cells: Cells) -> None:
        own, exact = cells.values[self.dependent], ~cells.table.column(self.source).missing
        for rows, value in zip((exact, cells.censored[self.source]), self.values, strict=True):
            own[rows & np.isnan(own)] = value

    def report(self, cells: Cells, log: Log) -> None:
        words = self.dependents(cells.table)[self.dependent]
        log.report(self.dependent, "exact relation", f"{words}, so it does not predict that column")


def censoring_flag(
    position: int, column: Column, source: int, exact: np.ndarray, limits: np.ndarray
) -> CensoringFlag | None:
    """`limits` is (2, rows), and NaN in the rows that are not censored."""
    censored = ~np.isnan(limits[0])
    rows = (exact | censored) & ~column.missing
    values, kind = column.values[rows], 1 * censored[rows]
    if len(kind) and kind.all():  # as a bracket that is asked only of those who give no amount
        kind = np.unique(limits[:, rows], axis=1, return_inverse=True)[1].ravel()
    if len(kinds := np.bincount(kind)) < 2:
        return None
    distinct, code = np.unique(values, return_inverse=True)
    if bits_in(kind) - len(distinct) * np.log2(len(kinds)) < BITS_OF_EVIDENCE:
        return None
    pairs, counts = np.unique(code * len(kinds) + kind, return_counts=True)
    commonest = np.zeros(len(distinct), int)
    np.maximum.at(commonest, pairs // len(kinds), counts)
    if len(kind) - commonest.sum() > _MOST_EXCEPTIONS * (len(kind) - kinds.max()):
        return None
    sides = (np.unique(column.values[side & rows]) for side in (exact, censored))
    return CensoringFlag(
        position, source, np.array([v[0] if len(v) == 1 else np.nan for v in sides])
    )
