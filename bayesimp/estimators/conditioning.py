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

from bayesimp.numerics.blocks import block_size, padded, take
from bayesimp.numerics.triangular import factorise, inverted

Carry = TypeVar("Carry")

_MOST_ELIMINATED = 32  # LAPACK, one row at a time, is faster on larger blocks
_BATCH_CELLS = 2**15  # so that a batch of blocks stays in cache


class Rows(NamedTuple):
    """A padded table, whose last row is spare."""

    values: np.ndarray  # (rows, width), NaN in the holes
    holes: np.ndarray  # (rows, width) each row's coordinates, the missing ones first
    counts: np.ndarray  # (rows,) of holes


class Sample(NamedTuple):
    """The rows that have a weight, grouped by the size of block that their holes need."""

    weight: np.ndarray  # (rows,)
    order: np.ndarray  # (rows,)
    bounds: np.ndarray  # (sizes + 1,) where each group starts in `order`

    @classmethod
    def of(cls, rows: Rows, weight: np.ndarray) -> Sample:
        height, width = rows.values.shape
        used = np.flatnonzero(weight)
        order = used[np.argsort(rows.counts[used], kind="stable")]
        bounds = np.searchsorted(rows.counts[order], [-1, *_block_sizes(width)], side="right")
        order = padded(order.astype(np.int32), height, height - 1)
        return cls(padded(weight.astype(float), height), order, bounds.astype(np.int32))


class Batch(NamedTuple):
    """Rows whose holes fit one size of block. Slots past a row's last hole have no covariance."""

    rows: Array  # (batch,)
    weight: Array  # (batch,)
    values: Array  # (batch, width)
    holes: Array  # (size, batch)
    covariance: Array  # (size, size, batch)

    def solved(self, right: Array) -> Array:
        """C times each row's `right` in its holes, and 0 elsewhere; both (batch, width)."""
        places = jnp.arange(len(right)) * right.shape[1] + self.holes
        found = (self.covariance * take(right.ravel(), places)).sum(axis=1)
        flat = jnp.zeros(right.size).at[places].set(found, mode="promise_in_bounds")
        return flat.reshape(right.shape)


def _block_sizes(width: int) -> list[int]:
    return [*(size for size in (4, 8, 12, 16, 32, 64, 128, 256, 512) if size < width), width]


def _inverses(blocks: Array) -> Array:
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
    table: Rows,
    sample: Sample,
    precision: Array,
    add: Callable[[Carry, Batch], Carry],
    carry: Carry,
) -> Carry:
    """The sizes of the groups are data, so another pattern of holes compiles nothing."""
    height, width = table.values.shape

    def step(size: int, length: int, group: int, index: Array, carry: Carry) -> Carry:
        places = sample.bounds[group] + index * length + jnp.arange(length)
        inside = places < sample.bounds[group + 1]
        rows = take(jnp.asarray(sample.order), jnp.where(inside, places, height - 1))
        values, holes, counts, weight = (
            take(jnp.asarray(a), rows) for a in (*table, sample.weight)
        )
        holes, real = holes[:, :size].T.astype(jnp.int32), jnp.arange(size)[:, None] < counts
        both = real[:, None] & real[None]
        blocks = take(precision.ravel(), holes[:, None] * width + holes[None])
        covariance = _inverses(jnp.where(both, blocks, jnp.eye(size)[..., None])) * both
        return add(carry, Batch(rows, weight, values, holes, covariance))

    for group, size in enumerate(_block_sizes(width)):
        length = min(block_size(height), max(4, _BATCH_CELLS // size**2))
        batches = (sample.bounds[group + 1] - sample.bounds[group] + length - 1) // length
        carry = lax.fori_loop(0, batches, partial(step, size, length, group), carry)
    return carry
