"""The missing coordinates of normal rows, given the observed ones.

With precision K, a row's holes h have covariance C = (K_hh)⁻¹ and mean μ_h − C K_ho (y_o − μ_o).
Only the small block K_hh is inverted, for many rows at once, so the cost does not depend on how
many patterns there are.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.numerics.row_lists import padded, take
from bayesimp.numerics.triangular import factorise, inverted

Carry = TypeVar("Carry")

_BLOCK_SIZES = (8, 16, 32, 64, 128, 256, 512)
_MOST_ELIMINATED = 16  # LAPACK, one row at a time, is faster on larger blocks
_MOST_BATCH_CELLS = 2**23


class Rows(NamedTuple):
    """A padded table, whose last row is spare."""

    values: np.ndarray  # (rows, width), NaN in the holes
    holes: np.ndarray  # (rows, width) each row's coordinates, the missing ones first
    counts: np.ndarray  # (rows,) of holes


class Sample(NamedTuple):
    """The rows that have a weight, in the order of their number of holes."""

    weight: np.ndarray  # (rows,)
    order: np.ndarray  # (rows,) padded with the spare row
    size: np.int32

    @classmethod
    def of(cls, rows: Rows, weight: np.ndarray) -> Sample:
        height, used = len(rows.values), np.flatnonzero(weight)
        order = used[np.argsort(rows.counts[used], kind="stable")].astype(np.int32)
        weight = padded(weight.astype(float), height)
        return cls(weight, padded(order, height, height - 1), np.int32(len(used)))


class Batch(NamedTuple):
    """Rows with about as many holes as each other."""

    rows: Array  # (batch,)
    weight: Array  # (batch,)
    values: Array  # (batch, width)
    holes: Array  # (batch, width)
    counts: Array  # (batch,)

    def solved(self, precision: Array, right: Array) -> tuple[Array, Array]:
        """C times each row's `right` in its holes, with 0 elsewhere; and the weighted sum of C."""
        width = len(precision)
        sizes = [*(size for size in _BLOCK_SIZES if size < width), width]
        branches = [partial(self._solved, size, precision, right) for size in sizes]
        return lax.switch((self.counts.max() > jnp.array(sizes)).sum(), branches)

    def _solved(self, size: int, precision: Array, right: Array) -> tuple[Array, Array]:
        holes, width = self.holes[:, :size].T.astype(jnp.int32), len(precision)
        real = jnp.arange(size)[:, None] < self.counts
        both, pairs = real[:, None] & real[None], holes[:, None] * width + holes[None]
        blocks = jnp.where(both, take(precision.ravel(), pairs), jnp.eye(size)[..., None])
        covariance = inverses(blocks) * both
        places = jnp.arange(len(right), dtype=jnp.int32) * width + holes
        found = (covariance * take(right.ravel(), places)).sum(axis=1)
        return _added(found, places, right.shape), _added(
            covariance * self.weight, pairs, precision.shape
        )


def _added(values: Array, places: Array, shape: tuple[int, ...]) -> Array:
    flat = jnp.zeros(shape).ravel().at[places.ravel()]
    return flat.add(values.ravel(), mode="promise_in_bounds", wrap_negative_indices=False).reshape(
        shape
    )


def inverses(blocks: Array) -> Array:
    """Of (size, size, batch) positive definite matrices, which need no pivoting."""
    size = len(blocks)
    if size > _MOST_ELIMINATED:
        roots = inverted(factorise(jnp.moveaxis(blocks, 2, 0), jnp.ones(size, bool)))
        return jnp.einsum("bki,bkj->ijb", roots, roots)

    def sweep(pivot: Array, matrix: Array) -> Array:
        own = (jnp.arange(size) == pivot)[:, None]
        row = jnp.where(own, -1.0, matrix[pivot])
        cleared = jnp.where(own[:, None] | own[None], 0.0, matrix)
        return cleared - row[:, None] * (row / matrix[pivot, pivot])[None]

    return -lax.fori_loop(0, size, sweep, blocks)


def fold_batches(
    table: Rows, sample: Sample, add: Callable[[Carry, Batch], Carry], initial: Carry
) -> Carry:
    """Which rows are used, and where their holes are, is data, and so compiles nothing new."""
    length = 128 if len(table.values) > 256 else 64
    while length > 1 and length * table.values.shape[1] ** 2 > _MOST_BATCH_CELLS:
        length //= 2

    def step(index: Array, carry: Carry) -> Carry:
        rows = lax.dynamic_slice_in_dim(sample.order, index * length, length)
        return add(
            carry, Batch(rows, *(take(jnp.asarray(a), rows) for a in (sample.weight, *table)))
        )

    return lax.fori_loop(0, (sample.size + length - 1) // length, step, initial)
