"""The design matrix held whole, as it is outside a panel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass

from bayesimp.numerics.regression import crossed, weighted_gram
from bayesimp.numerics.row_lists import Block, RowList, block_size, take
from bayesimp.numerics.scales import Encoding
from bayesimp.numerics.transforms import POWER, Transform
from bayesimp.sweep import computed_values
from bayesimp.sweep.arrays import Program, StepArrays, TableArrays
from bayesimp.sweep.design_matrix import DesignMatrix, completed_values, with_cells

_CACHED_CELLS = 2**18  # a larger matrix is slow to read out of order


@register_dataclass
@dataclass(frozen=True)
class DenseDesign(DesignMatrix):
    near: Array | None  # during a visit, the first of the unfitted rows, side by side

    @classmethod
    def of(cls, program: Program, table: TableArrays, cells: Array) -> DenseDesign:
        (columns, height), width = table.values.shape, len(table.regressors.source)
        kept, size = program.expressions is not None, block_size(height)
        large = not kept and height * width > _CACHED_CELLS
        values = table.values if large else completed_values(program, table, cells)

        def encode(first: Array) -> Array:
            sources = take(
                lax.dynamic_slice_in_dim(values, first, size, axis=1), table.regressors.source
            )
            x = jnp.where(jnp.arange(width) == 0, 1.0, table.regressors.encode(jnp, sources.T))
            return jnp.where(
                (first + jnp.arange(size) < table.rows)[:, None] & jnp.isfinite(x), x, 0.0
            )

        x = lax.map(encode, jnp.arange(0, height, size)).reshape(height, width)
        if large:
            x = _with_imputations(table, x, cells)
        if table.factors is not None:
            x = x[:, table.factors[0]] * x[:, table.factors[1]]
        gram, capacity = weighted_gram(x, jnp.ones(height)), min(height // 5, len(cells) // columns)
        near = jnp.zeros((capacity // size + 2, size * (width + 1))) if large else None
        return cls(cells, x, gram, jnp.diag(gram), values if kept else None, 0 * gram, near)

    def gathered(self, table: TableArrays, step: StepArrays, effects: Any) -> DenseDesign:
        width = len(self.gram)

        def add(carry: tuple[Array, Array | None], block: Block) -> tuple[Array, Array | None]:
            x, near = take(self.x, block.rows), carry[1]
            if near is None:
                return carry[0] + x.T @ x, None
            # With a spare column XLA copies each row in a loop, which a CPU reads ahead in.
            x = jnp.pad(x, ((0, 0), (0, 1)))
            # Blocks beyond its end all land in its last, spare one.
            near = lax.dynamic_update_index_in_dim(near, x.ravel(), block.offset // len(x), 0)
            return carry[0] + crossed(x, x)[:width, :width], near

        rest, near = RowList(step.order, 0, step.unfitted).fold(add, (0 * self.gram, self.near))
        return replace(self, rest=rest, near=near)

    def recipients(self, table: TableArrays, block: Block) -> Array:
        near, size = self.near, len(block.rows)
        if near is None:
            return self.rows(table, block.rows)
        return lax.cond(
            block.offset // size < len(near) - 1,
            lambda: near[block.offset // size].reshape(size, -1)[:, :-1],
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


def _with_imputations(table: TableArrays, x: Array, cells: Array) -> Array:
    """Write the imputations straight into x, which spares a completed copy of the table."""
    height, width = x.shape
    size, owners = block_size(height), table.regressors.source
    first_regressor = jnp.full(len(table.values), width).at[owners[1:]].min(jnp.arange(1, width))

    def write(block: Array, x: Array) -> Array:
        index, values = (
            lax.dynamic_slice_in_dim(a, block * size, size) for a in (table.cell_index, cells)
        )
        source, row = jnp.divmod(index, height)
        regressors = first_regressor[source][:, None] + jnp.arange(table.steps.regressors.shape[1])
        encoded = jax.tree.map(lambda field: field[regressors], table.regressors).encode(
            jnp, values[:, None]
        )
        mine = (owners[regressors] == source[:, None]) & (row < table.rows)[:, None]
        return x.at[row[:, None], jnp.where(mine, regressors, width)].set(encoded, mode="drop")

    return lax.fori_loop(0, (table.cell_index % height < table.rows).sum() // size + 1, write, x)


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
        return cells, x.at[block.rows[:, None], regressors].set(new, mode="drop"), values

    cells, x, values = recipients.fold(write, (design.cells, design.x, design.values))
    peak = jnp.maximum(design.peak, jnp.diag(gram))
    return replace(design, cells=cells, x=x, values=values, gram=gram, peak=peak)
