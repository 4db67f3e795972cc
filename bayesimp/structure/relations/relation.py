"""What every kind of relation among columns has to say, and what it is given to work on.

Columns are known by their position in the table. A relation goes through these stages:

1. `deduce` fills the missing cells that follow from observed ones.
2. The models leave out a dependent column if it `leaves_out`, and see `stand_ins` for others.
3. The method imputes, keeping to the `conditions` if it can.
4. In each imputation, all relations `confine`, then all `reconcile`, and then all `recompute`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayesimp.formula.expressions import Expression
from bayesimp.structure.log import Log
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.relations.reconciling import Bounds
from bayesimp.structure.shape import Shape
from bayesimp.table.column import Column
from bayesimp.table.table import Table

# A column in terms of those that the sweep holds, or None if no formula gives it.
InSweep = Callable[[int], Expression | None]
ROWS = "<rows>"  # in a `Remark`, where the rows are to be named


@dataclass(eq=False)
class Cells:
    """The related columns, in all the table's rows. NaN marks a cell that is not known."""

    table: Table
    panel: PanelIndex | None
    shapes: Mapping[int, Shape]  # of the columns that have or could have a model
    bounds: Mapping[int, Bounds]
    relations: tuple[Relation, ...]
    censored: Mapping[int, np.ndarray]  # (rows,) for each column that has limits
    values: dict[int, np.ndarray]


class Remark(NamedTuple):
    """An event about some rows."""

    position: int
    event: str
    detail: str
    warn: bool = False


@dataclass(eq=False)
class Imputation:
    """One imputation of the related columns, in the `rows` where any of them was not known."""

    known: Cells
    rows: np.ndarray
    values: dict[int, np.ndarray]  # changed in place. A column that had no model is NaN at first
    free: dict[int, np.ndarray]  # the cells that may be changed
    drawn: dict[int, np.ndarray]  # the completed stand-ins
    generator: np.random.Generator
    remarks: dict[Remark, np.ndarray]  # the rows of each, over all imputations so far
    # The free cells that must now stay as they are.
    settled: dict[int, np.ndarray | np.bool_] = field(default_factory=dict)

    def loose(self, position: int) -> np.ndarray:
        return self.free[position] & ~self.settled.get(position, np.False_)

    def settle(self, positions: Collection[int], rows: np.ndarray | np.bool_ = np.True_) -> None:
        for position in positions:
            self.settled[position] = self.settled.get(position, np.False_) | rows

    def remark(self, remark: Remark, rows: np.ndarray) -> None:
        self.remarks[remark] = self.remarks.get(remark, np.False_) | rows


class Condition(NamedTuple):
    """What an observed cell asks of the missing ones that it follows from."""

    position: int
    test: Expression  # 0 where the sources disagree with it
    sources: frozenset[int]
    rows: np.ndarray  # (rows,) those in which it applies
    compiled: bool  # the sweep can keep to it
    example: Expression | None = None  # a value of the source that meets it


class Relation(ABC):
    """A kind of relation overrides the stages that it takes part in."""

    @property
    @abstractmethod
    def members(self) -> Collection[int]:
        """All its columns."""

    @abstractmethod
    def dependents(self, table: Table) -> dict[int, str]:
        """The columns that follow from the others, each with the words for how it does."""

    def following(self, sources: Collection[int], table: Table) -> Collection[int]:
        """The dependents that any of these members has a part in."""
        return self.dependents(table)

    def deduce(self, cells: Cells) -> None:
        """In place. It is repeated until no relation fills another cell."""
        return

    def leaves_out(self, position: int, incomplete: Collection[int]) -> bool:
        """Whether this dependent does without a model, given the columns that are still missing.

        With nothing to impute in it, a relation holds no chain in place, and its columns may
        predict well.
        """
        return any(member in incomplete for member in self.members)

    def stand_in_words(self, table: Table) -> dict[int, str]:
        """The columns in whose place the models see another, and what that is."""
        return {}

    def stand_ins(self, cells: Cells, training: bool) -> dict[int, Column]:
        return {}

    def flags(self, table: Table) -> dict[int, np.ndarray]:
        """The made-up columns that its conditions read."""
        return {}

    def expression(self, position: int, of: InSweep) -> Expression | None:
        """A dependent's formula, by which it follows its sources within a sweep."""
        return None

    @property
    def is_curved(self) -> bool:
        """Whether its dependent tells a regression more than its sources do."""
        return False

    def conditions(self, cells: Cells, of: InSweep, stated: Collection[int]) -> Iterator[Condition]:
        """`stated` has the columns that the user gave a model."""
        yield from ()

    def report(self, cells: Cells, log: Log) -> None:
        """What else the user should know of it, such as the observed rows that break it."""
        return

    def confine(self, imputation: Imputation) -> None:
        """Bring a single imputed source into keeping with its dependent."""
        return

    def reconcile(self, imputation: Imputation) -> None:
        """Share a gap among the free cells."""
        return

    def recompute(self, imputation: Imputation) -> None:
        """Fill the dependents from sources that no longer move."""
        return


class Function(Relation):
    """A column that is a function of one other."""

    dependent: int
    source: int

    @abstractmethod
    def of(self, source: np.ndarray) -> np.ndarray:
        """NaN where it has no value."""

    @property
    def members(self) -> Collection[int]:
        return self.dependent, self.source

    def deduce(self, cells: Cells) -> None:
        fill(cells.values[self.dependent], self.of, cells.values[self.source])

    def leaves_out(self, position: int, incomplete: Collection[int]) -> bool:
        return self.source in incomplete

    def recompute(self, imputation: Imputation) -> None:
        own, holes = imputation.values[self.dependent], imputation.free[self.dependent]
        computed = self.of(imputation.values[self.source][holes])
        own[holes] = np.where(np.isnan(computed), own[holes], computed)


def fill(
    cells: np.ndarray, function: Callable[[np.ndarray], np.ndarray], given: np.ndarray
) -> None:
    rows = np.flatnonzero(np.isnan(cells) & ~np.isnan(given))
    cells[rows] = function(given[rows])


def all_of(positions: Collection[int], but: int, of: InSweep) -> dict[int, Expression] | None:
    """The other members' formulas, if each has one."""
    found = {position: of(position) for position in positions if position != but}
    parts = {position: part for position, part in found.items() if part is not None}
    return parts if len(parts) == len(found) else None


def mismatch(position: int) -> Remark:
    detail = (
        f"the observed value is kept in {ROWS}, and will not match its imputed inputs. Check those "
        "rows, or clear the cells to have them computed"
    )
    return Remark(position, "observed, not derived", detail, warn=True)
