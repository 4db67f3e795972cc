"""A chain's completed design matrix, and its cross-products.

With G = X'X at hand, a column's fitted rows have the cross-products G − X_rest'X_rest, and new
imputations change a few rows and columns of G. A linear model's visit thus reads only the rows
that it fills.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.numerics.blocks import Block, RowList, block_size, take
from bayesimp.numerics.precision import by_precision
from bayesimp.numerics.regression import Moments, weighted_gram
from bayesimp.sweep import dependents
from bayesimp.sweep.arrays import Program, StepArrays, TableArrays
from bayesimp.sweep.panel_design import PanelDesign

_CACHED_CELLS = 2**18  # a larger matrix is slow to read out of order


class Workspace(NamedTuple):
    cells: Array  # the imputed values, in the user's units
    x: Array  # (rows, width); the padding rows are 0
    gram: Array
    peak: Array  # the largest that G's diagonal has been, which sets its rounding error
    values: Array | None  # (columns, rows) the completed table, if other slots depend on it
    rest: Array  # during a visit, the cross-products of the rows that are not fitted
    near: Array | None  # and the first of those rows, side by side
    design: PanelDesign | None


def build(program: Program, table: TableArrays, cells: Array) -> Workspace:
    (columns, height), width = table.values.shape, len(table.slots.source)
    values, size = table.values, block_size(height)
    kept = program.expressions is not None or table.panel is not None
    large = not kept and height * width > _CACHED_CELLS
    if not large:
        values = values.ravel().at[table.cell_index].set(cells, mode="promise_in_bounds")
        values = values.reshape(columns, height)
    if table.computed is not None:
        values = jnp.concatenate([values, dependents.computed_columns(program, table, values)])

    def encode(first: Array) -> Array:
        sources = take(lax.dynamic_slice_in_dim(values, first, size, axis=1), table.slots.source)
        x = jnp.where(jnp.arange(width) == 0, 1.0, table.slots.encode(jnp, sources.T))
        return jnp.where((first + jnp.arange(size) < table.rows)[:, None] & jnp.isfinite(x), x, 0.0)

    x = lax.map(encode, jnp.arange(0, height, size)).reshape(height, width)
    if large:
        x = _with_cells(table, x, cells)
    design = None
    if table.panel is not None:
        ordinary = x[:, : len(table.panel.ordinary)].T
        design = PanelDesign(ordinary, dependents.unit_means(table.panel, ordinary))
        x = dependents.with_all_relatives(table, values, x)
    gram = weighted_gram(x, jnp.ones(height))
    near = jnp.zeros((height // size // 5 + 2, size * width)) if large else None
    return Workspace(
        cells, x, gram, jnp.diag(gram), values if kept else None, 0 * gram, near, design
    )


def _with_cells(table: TableArrays, x: Array, cells: Array) -> Array:
    """Write the imputations straight into x, which spares a completed copy of the table."""
    height, width = x.shape
    size, owners = block_size(height), table.slots.source
    first_slot = jnp.full(len(table.values), width).at[owners[1:]].min(jnp.arange(1, width))

    def write(block: Array, x: Array) -> Array:
        index, values = (
            lax.dynamic_slice_in_dim(a, block * size, size) for a in (table.cell_index, cells)
        )
        source, row = jnp.divmod(index, height)
        slots = first_slot[source][:, None] + jnp.arange(table.steps.slots.shape[1])
        encoded = jax.tree.map(lambda field: field[slots], table.slots).encode(jnp, values[:, None])
        mine = (owners[slots] == source[:, None]) & (row < table.rows)[:, None]
        return x.at[row[:, None], jnp.where(mine, slots, width)].set(encoded, mode="drop")

    return lax.fori_loop(0, (table.cell_index % height < table.rows).sum() // size + 1, write, x)


def gather(space: Workspace, step: StepArrays) -> Workspace:
    """Begin a visit by reading the rows that are not fitted."""

    def add(carry: tuple[Array, Array | None], block: Block) -> tuple[Array, Array | None]:
        x, near = take(space.x, block.rows), carry[1]
        if near is not None:
            # Blocks beyond its room all land in its last, spare one.
            near = lax.dynamic_update_index_in_dim(near, x.ravel(), block.offset // len(x), 0)
        return carry[0] + x.T @ x, near

    rest, near = RowList(step.order, 0, step.unfitted).fold(add, (0 * space.gram, space.near))
    return space._replace(rest=rest, near=near)


def rows_of(space: Workspace, block: Block) -> Array:
    """A block of the recipients' rows. Those that are not `valid` may hold anything finite."""
    near, size = space.near, len(block.rows)
    if near is None:
        return take(space.x, block.rows)
    at_hand = block.offset // size < len(near) - 1
    return lax.cond(
        at_hand,
        lambda: near[block.offset // size].reshape(size, -1),
        lambda: take(space.x, block.rows),
    )


def fitted_moments(space: Workspace, step: StepArrays, rows: Array) -> Moments:
    def add(total: Array, block: Block) -> Array:
        x = take(space.x, block.rows)
        return total + x.T @ x

    gram = space.gram - space.rest
    used = step.active[1] | (jnp.arange(len(gram)) == step.target)
    cancelled = (used & (jnp.diag(gram) < by_precision(1e-3, 0.2) * space.peak)).any()
    # Where the subtraction has lost too many digits, the fitted rows are added up instead.
    direct = RowList(step.order, step.unfitted, jnp.where(cancelled, rows, 0)).fold(add, 0 * gram)
    gram = jnp.where(cancelled, direct, gram)
    return Moments(gram, gram[step.target], gram[step.target, step.target], gram[0, 0])


def current_cells(cells: Array, step: StepArrays, block: Block) -> Array:
    return lax.dynamic_slice_in_dim(cells, step.first_cell + block.offset, len(block.rows))


def store(
    program: Program, table: TableArrays, space: Workspace, step: StepArrays, drawn: Array
) -> Workspace:
    """Put a column's new imputations in place. A value that is not finite leaves the old one."""
    recipients = RowList(step.order, 0, jnp.where(step.is_gate, 0, step.to_fill))

    def final(cells: Array, block: Block) -> Array:
        new = block.of(drawn)
        return jnp.where(block.valid & jnp.isfinite(new), new, current_cells(cells, step, block))

    if space.values is None:
        return _patch_rows(table, space, step, recipients, partial(final, space.cells))

    kept = recipients.map(partial(final, space.cells))

    def write(arrays: tuple[Array, Array], block: Block) -> tuple[Array, Array]:
        new, start = block.of(kept), step.first_cell + block.offset
        column = arrays[1].at[block.rows].set(jnp.where(block.valid, new, 0.0))
        places = jnp.where(block.valid, start + jnp.arange(len(new)), len(arrays[0]))
        return arrays[0].at[places].set(new, mode="drop"), column

    cells, column = recipients.fold(write, (space.cells, space.values[step.source]))
    values, slots, new = dependents.refreshed(
        program, table, step, space.values.at[step.source].set(column)
    )
    x = space.x.at[:, slots].set(new.T, mode="drop")
    cross = new @ x
    if table.panel is not None and space.design is not None:
        own = len(slots) // table.panel.relatives.shape[1]
        fresh = PanelDesign(new[:own], dependents.unit_means(table.panel, new[:own]))
        design = jax.tree.map(
            lambda a, b: a.at[slots[:own]].set(b, mode="drop"), space.design, fresh
        )
        space = space._replace(design=design)
    gram = space.gram.at[slots].set(cross, mode="drop").at[:, slots].set(cross.T, mode="drop")
    return space._replace(cells=cells, x=x, gram=gram, peak=jnp.diag(gram), values=values)


def _patch_rows(
    table: TableArrays,
    space: Workspace,
    step: StepArrays,
    recipients: RowList,
    final: Callable[[Block], Array],
) -> Workspace:
    """Where nothing else depends on the column, only its own rows change."""
    width = space.x.shape[1]
    inside = jnp.minimum(step.slots, width - 1)
    slots = jax.tree.map(lambda field: field[inside], table.slots)

    def encoded(values: Array, block: Block) -> Array:
        return jnp.where(block.valid[:, None], slots.encode(jnp, values[:, None]), 0.0)

    def measure(carry: tuple[Array, Array, Array], block: Block) -> tuple[Array, Array, Array]:
        kept, cross, square = carry
        values, old = final(block), rows_of(space, block)
        change = (encoded(values, block) - old[:, inside]) * (
            block.valid[:, None] & (step.slots < width)
        )
        kept = lax.dynamic_update_slice_in_dim(kept, values, block.offset, 0)
        return kept, cross + change.T @ old, square + change.T @ change

    zeros = jnp.zeros(len(space.x)), jnp.zeros((len(inside), width)), jnp.zeros((len(inside),) * 2)
    kept, cross, square = recipients.fold(measure, zeros)
    placed = (step.slots[:, None] == jnp.arange(width)).astype(float)
    half = placed.T @ (cross + square @ placed / 2)
    gram = space.gram + half + half.T

    # A loop of its own: XLA copies an array that one loop both reads and writes.
    def write(arrays: tuple[Array, Array], block: Block) -> tuple[Array, Array]:
        values = block.of(kept)
        cells = lax.dynamic_update_slice_in_dim(
            arrays[0], values, step.first_cell + block.offset, 0
        )
        x = arrays[1].at[block.rows[:, None], step.slots].set(encoded(values, block), mode="drop")
        return cells, x

    cells, x = recipients.fold(write, (space.cells, space.x))
    return space._replace(cells=cells, x=x, gram=gram, peak=jnp.maximum(space.peak, jnp.diag(gram)))
