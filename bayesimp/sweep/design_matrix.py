"""A chain's completed design matrix, as the fits and the draws read it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.draws import Target
from bayesimp.effects.smoother import Filtered
from bayesimp.estimators import Fit, Fitter, ModelState
from bayesimp.numerics.regression import Moments, Regression
from bayesimp.numerics.row_lists import Block, RowList, take
from bayesimp.sweep import computed_values
from bayesimp.sweep.arrays import Program, StepArrays, TableArrays


class Fitted(NamedTuple):
    fit: Fit
    # In a panel, as in `effects.Update`.
    effects: Any = None
    offset: Array | None = None
    filtered: Filtered | None = None
    usual_sd: Array | None = None


# From the recipients (a `RowList` or a panel's `Walk`), a hurdle's chances, a key and the target to
# a value for each recipient.
DrawAll = Callable[[Any, Array, Array, Target], Array]


class DesignRows:
    """What the fits and the draws read of a design."""

    x: Any
    values: Any

    def matrix(self, table: TableArrays) -> Array:
        return self.x.astype(float)

    def times(self, table: TableArrays, coef: Array) -> Array:
        return (self.x @ coef.astype(self.x.dtype)).astype(float)

    def rows(self, table: TableArrays, rows: Array) -> Array:
        return take(self.x, rows).astype(float)

    def recipients(self, table: TableArrays, block: Block) -> Array:
        """A block of their rows. Those that are not `valid` may hold anything finite."""
        return self.rows(table, block.rows)

    def shared_by_units(self, table: TableArrays, step: StepArrays) -> tuple[Array, Array] | None:
        """Where some column has one value for each unit: whether this does, and the row that speaks
        for each row's unit.
        """
        return None

    def fit(
        self,
        key: Array,
        program: Program,
        fitter: Fitter,
        table: TableArrays,
        step: StepArrays,
        data: Regression,
        previous: ModelState,
        effects: Any,
    ) -> Fitted:
        return Fitted(fitter(key, data, previous))

    def draw(
        self,
        program: Program,
        table: TableArrays,
        step: StepArrays,
        fitted: Fitted,
        target: Target,
        draw: DrawAll,
        chance: Array,
        key: Array,
    ) -> Array:
        return draw(RowList(step.order, 0, step.to_fill), chance, key, target)

    def column(self, table: TableArrays, step: StepArrays) -> Array:
        """The step's column in the fitted rows, which within a block include imputed ones."""
        return table.values[step.source]

    def kept_moments(self, table: TableArrays, step: StepArrays) -> Callable[[], Moments] | None:
        return None


@dataclass(frozen=True)
class DesignMatrix(DesignRows, ABC):
    """All that a sweep knows of its design, which is dense or a panel's."""

    cells: Array  # the imputed values, in the user's units
    x: Any  # (rows, width); the padding rows are 0. None in a panel
    values: Any  # (columns, rows) the completed table; None if no other regressor depends on it

    def gathered(self, table: TableArrays, step: StepArrays, linear: Array) -> DesignMatrix:
        """Begin a visit, which is of a `linear` model or of another."""
        return self

    @abstractmethod
    def stored(
        self, program: Program, table: TableArrays, step: StepArrays, drawn: Array
    ) -> DesignMatrix:
        """Put a column's new imputations in place."""

    def new_cells(self, step: StepArrays, drawn: Array, block: Block) -> Array:
        """A value that is not finite leaves the old one."""
        if step.cell is None:
            first = step.first_cell + block.offset
            old = lax.dynamic_slice_in_dim(self.cells, first, len(block.rows))
        else:
            old = self.cells[step.first_cell + step.cell[block.rows]]
        return jnp.where(block.valid & jnp.isfinite(block.of(drawn)), block.of(drawn), old)

    def column(self, table: TableArrays, step: StepArrays) -> Array:
        values = table.values[step.source]
        if step.cell is None:
            return values
        return jnp.where(step.cell < 0, values, self.cells[step.first_cell + step.cell])


def completed_values(program: Program, table: TableArrays, cells: Array) -> Array:
    """(columns, rows), the computed ones included."""
    values = table.values.ravel().at[table.cell_index].set(cells, mode="promise_in_bounds")
    values = values.reshape(table.values.shape)
    if table.computed is None:
        return values
    return jnp.concatenate([values, computed_values.computed_columns(jnp, program, table, values)])


def with_cells(cells: Array, step: StepArrays, block: Block, values: Array) -> Array:
    own = block.offset + jnp.arange(len(values)) if step.cell is None else step.cell[block.rows]
    return cells.at[jnp.where(block.valid, step.first_cell + own, len(cells))].set(
        values, mode="drop"
    )
