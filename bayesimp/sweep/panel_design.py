"""Products with a panel's design matrix, from the ordinary slots that its other columns repeat.

That reads a quarter of the matrix, which on a long panel is most of a visit's time.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesimp.estimators.effects import Units
from bayesimp.numerics.blocks import take
from bayesimp.sweep.arrays import PanelArrays


class PanelDesign(NamedTuple):
    columns: Array  # (ordinary slots, rows)
    means: Array  # (ordinary slots, units)

    def times(self, panel: PanelArrays, coef: Array) -> Array:
        """`x @ coef`, in the real rows."""
        count, height = self.columns.shape
        related = jnp.append(coef, 0.0)[panel.relatives[:count]].T
        by_row = related.at[0].set(coef[:count]) @ self.columns
        by_unit = related.at[1:].multiply(panel.mean_at_edge[:count]) @ self.means
        total = by_row[0] + take(by_unit[0], panel.unit)
        for index, rows in enumerate(panel.shifted):
            at_edge = take(by_unit[index + 1], panel.unit) + coef[panel.edges[index]]
            total += jnp.where(rows == height - 1, at_edge, take(by_row[index + 1], rows))
        return total

    def transposed_times(self, panel: PanelArrays, vector: Array) -> Array:
        """`vector @ x`, for a vector that is 0 in the padding rows."""
        (count, height), units = self.columns.shape, Units(panel.unit, len(panel.sizes))
        result = jnp.zeros(len(panel.relatives)).at[:count].set(self.columns @ vector)
        result = result.at[panel.relatives[:count, 0]].set(self.means @ units.sums(vector))
        for index, rows in enumerate(panel.shifted):
            at_edge = units.sums(jnp.where(rows == height - 1, vector, 0.0))
            moved = jnp.zeros(height).at[rows].add(vector, mode="promise_in_bounds")
            products = self.columns @ moved + panel.mean_at_edge[:count] * (self.means @ at_edge)
            result = result.at[panel.relatives[:count, index + 1]].set(products)
            result = result.at[panel.edges[index]].set(at_edge.sum())
        return result[:-1]
