"""The design matrix held whole, as it is outside a panel, and its cross-products.

With G = X'X at hand, a column's fitted rows have the cross-products G − X_rest'X_rest, and new
imputations change a few rows and columns of G. A linear model's visit thus reads only the rows
that it fills.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass

from bayesimp.numerics.precision import by_precision
from bayesimp.numerics.regression import Moments, crossed, weighted_gram
from bayesimp.numerics.row_lists import Block, RowList, block_size, take
from bayesimp.numerics.scales import Encoding
from bayesimp.numerics.transforms import POWER, Transform
from bayesimp.numerics.triangular import factorise
from bayesimp.sweep import computed_values
from bayesimp.sweep.arrays import Program, StepArrays, TableArrays
from bayesimp.sweep.dense_encoding import encoded_design, rounded
from bayesimp.sweep.design_matrix import DesignMatrix, completed_values, with_cells

_LARGE_DESIGN = 2**18  # cells; a larger one is slow to read out of order
# What the fitted rows must hold in every direction, as a share of the other rows' sums of squares.
_LEAST_INFORMATION = 0.1


@register_dataclass
@dataclass(frozen=True)
class DenseDesign(DesignMatrix):
    gram: Array
    peak: Array  # the largest that G's diagonal has been, which sets its rounding error
    rest: Array  # during a visit, the cross-products of the rows that are not fitted
    near: Array | None  # during a visit, the first of the unfitted rows, side by side
    well_conditioned: Array | None  # (columns,) so far, where x is in single precision

    @classmethod
    def of(cls, program: Program, table: TableArrays, cells: Array) -> DenseDesign:
        (columns, height), width = table.values.shape, len(table.regressors.source)
        kept, size = program.expressions is not None, block_size(height)
        large = not kept and height * width > _LARGE_DESIGN
        values = table.values if large else completed_values(program, table, cells)
        x = encoded_design(program, table, values, cells if large else None)
        gram, capacity = weighted_gram(x, jnp.ones(height)), min(height // 5, len(cells) // columns)
        near = jnp.zeros((capacity // size + 2, size * (width + 1)), x.dtype) if large else None
        flags = jnp.ones(columns, bool) if x.dtype != gram.dtype else None
        return cls(cells, x, values if kept else None, gram, jnp.diag(gram), 0 * gram, near, flags)

    def gathered(self, table: TableArrays, step: StepArrays, linear: Array) -> DenseDesign:
        """Read the rows that are not fitted. A `linear` model needs their cross-products."""
        width, blank = len(self.gram), jnp.zeros_like(self.gram)
        if self.near is None:
            return replace(self, rest=self._rest(table, step, linear))
        # None at all, in double precision, or in single.
        products = [lambda x: blank, lambda x: crossed(x.astype(float), x.astype(float))[:-1, :-1]]
        single = jnp.bool_(False)
        if self.well_conditioned is not None:
            products.append(lambda x: (x.T @ x)[:-1, :-1].astype(float))
            # With fewer rows, the check would cost more than it saves.
            single = linear & self.well_conditioned[step.source] & (step.unfitted > width)

        def add(carry: tuple[Array, Array], block: Block) -> tuple[Array, Array]:
            # With a spare column XLA copies each row in a loop, which a CPU reads ahead in.
            x = jnp.pad(take(self.x, block.rows), ((0, 0), (0, 1)))
            # Blocks beyond its end all land in its last, spare one.
            near = lax.dynamic_update_index_in_dim(carry[1], x.ravel(), block.offset // len(x), 0)
            return carry[0] + lax.switch(linear.astype(int) + single, products, x), near

        rows = RowList(step.order, 0, jnp.where(linear, step.unfitted, step.to_fill))
        rest, near = rows.fold(add, (blank, self.near))
        design = replace(self, rest=rest, near=near)
        return design if self.well_conditioned is None else design._checked(table, step, single)

    def _rest(self, table: TableArrays, step: StepArrays, wanted: Array) -> Array:
        def add(total: Array, block: Block) -> Array:
            x = self.rows(table, block.rows)
            return total + x.T @ x

        return RowList(step.order, 0, step.unfitted * wanted).fold(add, jnp.zeros_like(self.gram))

    def _checked(self, table: TableArrays, step: StepArrays, single: Array) -> DenseDesign:
        """Products in `single` precision are redone where collinearity magnifies their errors."""
        assert self.well_conditioned is not None

        def outweighs_rounding() -> Array:
            spare = self.gram - self.rest - jnp.diag(_LEAST_INFORMATION * jnp.diag(self.rest))
            return jnp.isfinite(factorise(spare, step.used)).all()

        failed = lax.cond(single, lambda: ~outweighs_rounding(), lambda: jnp.bool_(False))
        rest = jnp.where(failed, self._rest(table, step, failed), self.rest)
        flags = self.well_conditioned.at[step.source].min(~failed)
        return replace(self, rest=rest, well_conditioned=flags)

    def cross_products(self, table: TableArrays, wanted: Array, stop: Array) -> Array:
        """Of the `wanted` rows before row `stop`."""
        height = len(wanted)

        def add(total: Array, block: Block) -> Array:
            x = self.rows(table, jnp.where(block.of(wanted), block.rows, height - 1))
            return total + x.T @ x

        rows = RowList(jnp.arange(height, dtype=jnp.int32), 0, stop)
        return rows.fold(add, jnp.zeros_like(self.gram))

    def cancels(self, step: StepArrays) -> Array:
        """Whether subtracting the other rows' cross-products from G loses too many digits."""
        # A prior outweighs the digits that double precision loses.
        left = jnp.diag(self.gram - self.rest) + by_precision(1.0, 0.0) * step.precision
        lost = (step.used & (left < by_precision(1e-3, 0.2) * self.peak)).any()
        return lost if step.direct is None else lost | step.direct

    def fitted_moments(self, table: TableArrays, step: StepArrays) -> Moments:
        cancelled = self.cancels(step)
        # A loop over no rows, since under vmap both branches of a condition would run.
        direct = self.cross_products(table, step.fitted, jnp.where(cancelled, table.rows, 0))
        gram = jnp.where(cancelled, direct, self.gram - self.rest)
        return Moments(gram, gram[step.target], gram[step.target, step.target], gram[0, 0])

    def kept_moments(self, table: TableArrays, step: StepArrays) -> Callable[[], Moments] | None:
        return lambda: self.fitted_moments(table, step)

    def recipients(self, table: TableArrays, block: Block) -> Array:
        near, size = self.near, len(block.rows)
        if near is None:
            return self.rows(table, block.rows)
        return lax.cond(
            block.offset // size < len(near) - 1,
            lambda: near[block.offset // size].reshape(size, -1)[:, :-1].astype(float),
            lambda: self.rows(table, block.rows),
        )

    def stored(
        self, program: Program, table: TableArrays, step: StepArrays, drawn: Array
    ) -> DenseDesign:
        if self.near is None or len(step.regressors) == 1:
            return _patch_rows(program, table, self, step, drawn)
        # Most columns have one regressor, and should not pay for the one with the most. Of the two
        # patches, one has no rows: a condition around them would copy x.
        alone = step.regressors[1] == len(self.gram)
        one = step._replace(regressors=step.regressors[:1], to_fill=step.to_fill * alone)
        several = step._replace(to_fill=step.to_fill * ~alone)
        return _patch_rows(
            program, table, _patch_rows(program, table, self, one, drawn), several, drawn
        )


def _own_regressors(
    table: TableArrays, step: StepArrays, long: bool
) -> tuple[Callable, Array | None]:
    """What encodes a block of the column's values, and their partners in products."""
    width = len(table.regressors.source)
    own, partners = jnp.minimum(step.regressors, width - 1), None
    if table.factors is not None:
        first, second = table.factors[:, own]
        comes_first = table.owner[first] == step.source
        own, partners = jnp.where(comes_first, first, second), jnp.where(comes_first, second, first)
    regressors = jax.tree.map(lambda field: field[own], table.regressors)

    def encoded(values: Array, block: Block) -> Array:
        def by(regressors: Encoding) -> Array:
            return jnp.where(block.valid[:, None], regressors.encode(jnp, values[:, None]), 0.0)

        transform = regressors.transform
        if not long or transform.power is None:
            return by(regressors)
        # Logarithms are slow, so on a long table an untransformed column skips them.
        transformed = (transform.power != 1) | (
            transform.form is not None and transform.form != POWER
        )
        plain = regressors._replace(transform=Transform(None))
        return lax.cond(
            (transformed & (step.regressors < width)).any(),
            lambda: by(regressors),
            lambda: by(plain),
        )

    return encoded, partners


class _Patch(NamedTuple):
    """The recipients' new entries, parallel to their list, and what those add to X'X."""

    cells: Array
    regressors: Array | None  # (rows, regressors), unless they follow from the cells alone
    values: Array | None  # (rows, columns), where the design has them
    cross: Array  # the change in the regressors, times the old rows
    square: Array  # and times itself


def _patch_rows(
    program: Program, table: TableArrays, design: DenseDesign, step: StepArrays, drawn: Array
) -> DenseDesign:
    """Only the recipients' rows change."""
    recipients = RowList(step.order, 0, jnp.where(step.is_hurdle, 0, step.to_fill))
    (height, width), regressors = design.x.shape, computed_values.changing(table, step)
    inside, count = jnp.minimum(regressors, width - 1), len(regressors)
    encoded, partners = _own_regressors(table, step, design.near is not None)

    def measure(patch: _Patch, block: Block) -> _Patch:
        cells = design.new_cells(step, drawn, block)
        old = design.recipients(table, block)
        values = None
        if design.values is None:
            new = encoded(cells, block) * (1.0 if partners is None else old[:, partners])
        else:
            here = design.values[:, block.rows].at[step.source].set(cells)
            values = computed_values.recomputed(program, table, here).T
            new = computed_values.encoded(jnp, table, values.T, regressors, block.valid).T
        new = rounded(new, design.x.dtype)
        change = (new - old[:, inside]) * (block.valid[:, None] & (regressors < width))

        def put(capacity: Any, part: Any) -> Any:
            return (
                None
                if capacity is None
                else lax.dynamic_update_slice_in_dim(capacity, part, block.offset, 0)
            )

        cross, square = patch.cross + change.T @ old, patch.square + change.T @ change
        return _Patch(
            put(patch.cells, cells),
            put(patch.regressors, new),
            put(patch.values, values),
            cross,
            square,
        )

    blank = _Patch(
        jnp.zeros(height),
        None if partners is None and design.values is None else jnp.zeros((height, count)),
        None if design.values is None else jnp.zeros_like(design.values.T),
        jnp.zeros((count, width)),
        jnp.zeros((count, count)),
    )
    patch = recipients.fold(measure, blank)

    def mended() -> Array:
        placed = (regressors[:, None] == jnp.arange(width)).astype(float)
        half = placed.T @ (patch.cross + patch.square @ placed / 2)
        return design.gram + half + half.T

    gram = lax.cond(step.to_fill > 0, mended, lambda: design.gram)

    # A loop of its own: XLA copies an array that one loop both reads and writes.
    def write(arrays: tuple, block: Block) -> tuple:
        (cells, x, values), own = arrays, block.of(patch.cells)
        if step.cell is None:
            cells = lax.dynamic_update_slice_in_dim(cells, own, step.first_cell + block.offset, 0)
        else:
            cells = with_cells(cells, step, block, own)
        if patch.values is not None:
            rows = jnp.where(block.valid, block.rows, height)
            values = values.at[:, rows].set(block.of(patch.values).T, mode="drop")
        new = encoded(own, block) if patch.regressors is None else block.of(patch.regressors)
        new = rounded(new, x.dtype).astype(x.dtype)
        return cells, x.at[block.rows[:, None], regressors].set(new, mode="drop"), values

    cells, x, values = recipients.fold(write, (design.cells, design.x, design.values))
    peak = jnp.maximum(design.peak, jnp.diag(gram))
    return replace(design, cells=cells, x=x, values=values, gram=gram, peak=peak)
