"""Donors in order of their predicted mean."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.numerics.precision import by_precision
from bayesimp.numerics.ranks import sorted_rows
from bayesimp.numerics.row_lists import take


class Donors(NamedTuple):
    rows: Array  # (rows,) the donors' row numbers by rank, and then the other rows
    position: Array  # (rows,) each one's prediction on the grid, ascending
    count: Array  # type: ignore[assignment]
    origin: Array
    unit: Array

    def locate(self, prediction: Array) -> Array:
        return (prediction - self.origin) / self.unit

    def at(self, rank: Array) -> Array:
        return take(self.position, jnp.clip(rank, 0, len(self.position) - 1))

    def first_rank(self, reached: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
        """Bisect for the first rank, up to `count`, at which a monotone condition holds."""
        halvings = len(self.rows).bit_length()

        def halve(index: Array, passed: Array) -> Array:
            trial = passed + (1 << (halvings - 1 - index)).astype(jnp.int32)
            return jnp.where((trial <= self.count) & ~reached(trial - 1), trial, passed)

        return lax.fori_loop(0, halvings, halve, jnp.zeros(shape, jnp.int32))

    def nearest(self, position: Array, how_many: Array) -> Array:
        """The first rank of the `how_many` donors nearest to each position."""

        def reached(rank: Array) -> Array:
            past = self.at(rank) + self.at(rank + how_many) >= 2 * position
            return past | (rank + how_many >= self.count)

        return self.first_rank(reached, position.shape)

    def ties(self, rank: Array) -> tuple[Array, Array]:
        """The first rank, and the number, of the donors tied with each rank."""
        edges = self.at(rank) + jnp.array([[0.0], [1.0]])
        first, after = self.first_rank(lambda other: self.at(other) >= edges, edges.shape)
        return first, after - first


def rank_donors(prediction: Array, is_donor: Array) -> Donors:
    origin = jnp.where(is_donor, prediction, jnp.inf).min()
    span = jnp.where(is_donor, prediction, -jnp.inf).max() - origin
    # Predictions closer than their range divided by this count as tied.
    grid = by_precision(2.0**31, 2.0**20)
    unit = jnp.maximum(span, 1e-6) / (grid - 2)
    position = jnp.where(is_donor, jnp.round((prediction - origin) / unit), grid - 1)
    position, rows = sorted_rows(position)
    return Donors(rows, position, is_donor.sum(dtype=jnp.int32), origin, unit)
