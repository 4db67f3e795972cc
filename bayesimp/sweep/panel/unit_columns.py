"""A panel's design matrix, held as the ordinary regressors that its other columns repeat.

That is a quarter of the matrix with one lag and one lead, and a long panel's visits are bound by
how much memory they read.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.numerics.row_lists import block_size, take
from bayesimp.sweep.panel.effects import Units
from bayesimp.sweep.panel.panel_arrays import PanelArrays

_VECTORS = 8  # in one product; with a ninth, XLA takes three times as long


def _along_rows(columns: Array, index: Array) -> Array:
    """`columns[:, index]`, one column after another. XLA's own order would hop between them."""
    first = jnp.arange(len(columns), dtype=index.dtype) * columns.shape[1]
    return take(columns.ravel(), first.reshape(-1, *[1] * index.ndim) + index)


def _unit_sums(panel: PanelArrays, columns: Array) -> Array:
    """Along the last axis."""
    sums = lax.map(Units(panel.unit, len(panel.sizes)).sums, columns.reshape(-1, len(panel.unit)))
    return sums.reshape(*columns.shape[:-1], len(panel.sizes))


def _product(few: Array, columns: Array) -> Array:
    """`few @ columns.T`. Written so, XLA would first rearrange all the columns."""
    parts = (few[first : first + _VECTORS] for first in range(0, max(len(few), 1), _VECTORS))
    return jnp.concatenate([lax.optimization_barrier(columns @ part.T).T for part in parts])


class UnitColumns(NamedTuple):
    """The methods work on the columns as `PanelArrays.place` stacks them."""

    columns: Array  # (ordinary regressors, rows)
    means: Array  # (ordinary regressors, units)
    shifted_sums: Array  # (ordinary regressors, shifts, units) of each lag and lead

    @classmethod
    def of(cls, panel: PanelArrays, columns: Array, mean_at_edge: Array) -> UnitColumns:
        means = _unit_sums(panel, columns) / panel.sizes
        inside = lax.map(lambda column: _unit_sums(panel, take(column, panel.shifted)), columns)
        at_edge = (means * mean_at_edge[:, None])[:, None] * panel.edge_counts
        return cls(columns, means, inside + at_edge)

    def with_relatives(self, panel: PanelArrays, mean_at_edge: Array, rows: Array) -> Array:
        """(2 + shifts, regressors, rows): the columns, their unit means and their shifts."""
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
        count, shifts = len(self.columns), len(panel.shifted)
        stack = jnp.zeros((2 + shifts) * count + shifts + 1).at[panel.place].set(coef)
        related, edges = stack[: -shifts - 1].reshape(-1, count), stack[-shifts - 1 :]
        by_unit = related[1:].at[1:].multiply(panel.mean_at_edge) @ self.means
        by_row = related[1:].at[0].set(related[0]) @ self.columns
        total = by_row[0] + take(by_unit[0], panel.unit)
        for index, rows in enumerate(panel.shifted):
            total += take(by_row[index + 1], rows)
        at_edge = jax.vmap(take)(by_unit[1:] + edges[:-1, None], take(panel.unit, panel.edge_rows))
        return total.at[panel.edge_rows].add(at_edge, mode="promise_in_bounds")

    def transposed_times(
        self, panel: PanelArrays, vectors: Array, sums: Array | None = None
    ) -> Array:
        """`vectors @ x`, for (vectors, rows) that are 0 in the padding rows.

        `sums` are theirs over the units, if those are known.
        """
        (count, height), number = self.columns.shape, len(vectors)
        moved = _along_rows(vectors, panel.unshifted).reshape(-1, height)
        by_row = _product(moved, self.columns).reshape(number, -1, count)
        units, shift = take(panel.unit, panel.edge_rows), jnp.arange(len(panel.shifted))[:, None]
        at_edge = lax.map(
            jnp.zeros((len(shift), len(panel.sizes))).at[shift, units].add,
            _along_rows(vectors, panel.edge_rows),
        )
        sums = _unit_sums(panel, vectors) if sums is None else sums
        sums = jnp.concatenate([sums[:, None], at_edge], axis=1).reshape(-1, len(panel.sizes))
        by_unit = _product(sums, self.means).reshape(number, -1, count)
        shifts = by_row[:, 1:] + panel.mean_at_edge * by_unit[:, 1:]
        return _placed(panel, by_row[:, 0], by_unit[:, 0], shifts, at_edge.sum(axis=2))

    def unit_products(self, panel: PanelArrays, values: Array) -> Array:
        """`transposed_times` for vectors that are constant within units, as (vectors, units)."""
        (count, units), number = self.means.shape, len(values)
        own = _product(values * panel.sizes, self.means)
        shifts = _product(values, self.shifted_sums.reshape(-1, units))
        shifts = shifts.reshape(number, count, len(panel.shifted)).swapaxes(1, 2)
        return _placed(panel, own, own, shifts, values @ panel.edge_counts.T)


def _placed(panel: PanelArrays, own: Array, means: Array, shifts: Array, marks: Array) -> Array:
    stack = [own, means, shifts.reshape(len(own), -1), marks, jnp.zeros((len(own), 1))]
    return jnp.concatenate(stack, axis=1)[:, panel.place]
