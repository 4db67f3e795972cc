"""A panel's design matrix, held as the ordinary slots that its other columns repeat.

That is a quarter of the matrix with one lag and one lead, and a long panel's visits are bound by
how much memory they read.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators.effects import Units
from bayesimp.numerics.blocks import block_size, take
from bayesimp.sweep.arrays import PanelArrays


def _along_rows(columns: Array, index: Array) -> Array:
    """`columns[:, index]`, one column after another. XLA's own order would hop between them."""
    first = jnp.arange(len(columns), dtype=index.dtype) * columns.shape[1]
    return take(columns.ravel(), first.reshape(-1, *[1] * index.ndim) + index)


def _unit_sums(panel: PanelArrays, columns: Array) -> Array:
    return lax.map(Units(panel.unit, len(panel.sizes)).sums, columns)


class PanelDesign(NamedTuple):
    """The methods work on the columns as `PanelArrays.place` stacks them."""

    columns: Array  # (ordinary slots, rows)
    means: Array  # (ordinary slots, units)

    @classmethod
    def of(cls, panel: PanelArrays, columns: Array) -> PanelDesign:
        return cls(columns, _unit_sums(panel, columns) / panel.sizes)

    def with_relatives(self, panel: PanelArrays, mean_at_edge: Array, rows: Array) -> Array:
        """(2 + shifts, slots, rows): the columns themselves, their unit means and their shifts."""
        spare, means = self.columns.shape[1] - 1, _along_rows(self.means, take(panel.unit, rows))
        shifts = [
            jnp.where(to == spare, means * mean_at_edge[:, None], _along_rows(self.columns, to))
            for to in _along_rows(panel.shifted, rows)
        ]
        return jnp.stack([_along_rows(self.columns, rows), means, *shifts])

    def rows(self, panel: PanelArrays, rows: Array) -> Array:
        """`x[rows]`."""
        stack = self.with_relatives(panel, panel.mean_at_edge, rows).reshape(-1, len(rows))
        intercept, spare = stack[:1], self.columns.shape[1] - 1
        marks = (_along_rows(panel.shifted, rows) == spare) * intercept
        return take(jnp.concatenate([stack, marks, 0 * intercept]), panel.place).T

    def matrix(self, panel: PanelArrays) -> Array:
        height = self.columns.shape[1]
        blocks = jnp.arange(height, dtype=jnp.int32).reshape(-1, block_size(height))
        return lax.map(lambda rows: self.rows(panel, rows), blocks).reshape(height, -1)

    def times(self, panel: PanelArrays, coef: Array) -> Array:
        """`x @ coef`, in the real rows."""
        (count, height), shifts = self.columns.shape, len(panel.shifted)
        stack = jnp.zeros((2 + shifts) * count + shifts + 1).at[panel.place].set(coef)
        related, edges = stack[: -shifts - 1].reshape(-1, count), stack[-shifts - 1 :]
        by_row = related[1:].at[0].set(related[0]) @ self.columns
        by_unit = related[1:].at[1:].multiply(panel.mean_at_edge) @ self.means
        total = by_row[0] + take(by_unit[0], panel.unit)
        for index, rows in enumerate(panel.shifted):
            at_edge = take(by_unit[index + 1], panel.unit) + edges[index]
            total += jnp.where(rows == height - 1, at_edge, take(by_row[index + 1], rows))
        return total

    def transposed_times(self, panel: PanelArrays, vectors: Array) -> Array:
        """`vectors @ x`, for (vectors, rows) that are 0 in the padding rows."""
        (count, height), number = self.columns.shape, len(vectors)
        moved = _along_rows(vectors, panel.unshifted).reshape(-1, height)
        by_row = (moved @ self.columns.T).reshape(number, -1, count)
        units, shift = take(panel.unit, panel.edge_rows), jnp.arange(len(panel.shifted))[:, None]
        at_edge = lax.map(
            jnp.zeros((len(shift), len(panel.sizes))).at[shift, units].add,
            _along_rows(vectors, panel.edge_rows),
        )
        sums = jnp.concatenate([_unit_sums(panel, vectors)[:, None], at_edge], axis=1)
        by_unit = (sums.reshape(-1, len(panel.sizes)) @ self.means.T).reshape(number, -1, count)
        shifts = by_row[:, 1:] + panel.mean_at_edge * by_unit[:, 1:]
        stack = [by_row[:, 0], by_unit[:, 0], shifts.reshape(number, -1), at_edge.sum(axis=2)]
        return jnp.concatenate([*stack, jnp.zeros((number, 1))], axis=1)[:, panel.place]
