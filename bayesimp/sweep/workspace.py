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
from bayesimp.numerics.regression import Moments, weighted_gram
from bayesimp.sweep import dependents
from bayesimp.sweep.arrays import Program, StepArrays, TableArrays

# A subtraction that leaves less than this share of a sum of squares has lost too many digits.
_LEAST_REMAINDER = 1e-3


class Workspace(NamedTuple):
    cells: Array  # the imputed values, in the user's units
    x: Array  # (rows, width); the padding rows are 0
    gram: Array
    peak: Array  # the largest that G's diagonal has been, which sets its rounding error
    values: Array | None  # (columns, rows) the completed table, if other slots depend on it


def build(program: Program, table: TableArrays, cells: Array) -> Workspace:
    columns, height = table.values.shape
    values = table.values.ravel().at[table.cell_index].set(cells, mode="promise_in_bounds")
    values, size = values.reshape(columns, height), block_size(height)
    if table.computed is not None:
        values = jnp.concatenate([values, dependents.computed_columns(program, table, values)])

    def encode(gram: Array, first: Array) -> tuple[Array, Array]:
        sources = take(lax.dynamic_slice_in_dim(values, first, size, axis=1), table.slots.source)
        x = table.slots.encode(jnp, sources.T)
        x = jnp.where(jnp.arange(x.shape[1]) == 0, 1.0, x)
        x = jnp.where((first + jnp.arange(size) < table.rows)[:, None] & jnp.isfinite(x), x, 0.0)
        return gram + x.T @ x, x

    width = len(table.slots.source)
    gram, x = lax.scan(encode, jnp.zeros((width, width)), jnp.arange(0, height, size))
    x = x.reshape(height, width)
    if table.panel is not None:
        x = dependents.with_all_relatives(table, values, x)
        gram = weighted_gram(x, jnp.ones(height))
    kept = program.expressions is not None or table.panel is not None
    return Workspace(cells, x, gram, jnp.diag(gram), values if kept else None)


def fitted_moments(space: Workspace, step: StepArrays, rows: Array) -> Moments:
    def add(total: Array, block: Block) -> Array:
        x = take(space.x, block.rows)
        return total + x.T @ x

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, direct, _ = state
        start, stop = jnp.where(direct, step.unfitted, 0), jnp.where(direct, rows, step.unfitted)
        total = RowList(step.order, start, stop).fold(add, jnp.zeros_like(space.gram))
        gram = jnp.where(direct, total, space.gram - total)
        used = step.active[1] | (jnp.arange(len(gram)) == step.target)
        cancelled = (used & (jnp.diag(gram) < _LEAST_REMAINDER * space.peak)).any()
        return gram, jnp.bool_(True), cancelled & ~direct

    initial = (space.gram, 2 * step.unfitted > rows, jnp.bool_(True))
    gram = lax.while_loop(lambda state: state[2], attempt, initial)[0]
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

    def write(arrays: tuple[Array, Array], block: Block) -> tuple[Array, Array]:
        new, start = final(arrays[0], block), step.first_cell + block.offset
        column = arrays[1].at[block.rows].set(jnp.where(block.valid, new, 0.0))
        return lax.dynamic_update_slice_in_dim(arrays[0], new, start, 0), column

    cells, column = recipients.fold(write, (space.cells, space.values[step.source]))
    values, slots, new = dependents.refreshed(
        program, table, step, space.values.at[step.source].set(column)
    )
    x = space.x.at[:, slots].set(new.T, mode="drop")
    cross = new @ x
    gram = space.gram.at[slots].set(cross, mode="drop").at[:, slots].set(cross.T, mode="drop")
    return Workspace(cells, x, gram, jnp.diag(gram), values)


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
        values, old = final(block), take(space.x, block.rows)
        change = (encoded(values, block) - old[:, inside]) * (step.slots < width)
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
    return Workspace(cells, x, gram, jnp.maximum(space.peak, jnp.diag(gram)), None)
