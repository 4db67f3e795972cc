"""Rows that belong together, such as a unit's or a wave's."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Groups(NamedTuple):
    of_row: Array  # (rows,)
    count: int  # type: ignore[assignment]

    def sums(self, values: Array) -> Array:
        """Along the last axis."""
        totals = jnp.zeros((*values.shape[:-1], self.count))
        return totals.at[..., self.of_row].add(values, mode="promise_in_bounds")

    def spread(self, values: Array) -> Array:
        """Each group's value in all its rows, along the last axis."""
        return values.at[..., self.of_row].get(mode="promise_in_bounds")
