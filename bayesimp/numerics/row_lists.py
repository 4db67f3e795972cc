"""Loops over a list of rows whose length is data, so that it never changes a compiled shape."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import DTypeLike

Carry = TypeVar("Carry")


def block_size(rows: int) -> int:
    """Small enough to stay in cache and to waste little on a short list."""
    return min(1024, max(64, 1 << (rows // 64).bit_length()))


def padded_rows(rows: int) -> int:
    """One of a few sizes, a multiple of the block, with at least one spare row at the end."""
    if rows < 1024:
        return max(256, 1 << rows.bit_length())
    step = max(512 if 2048 <= rows < 4096 else 1024, 1 << (rows.bit_length() - 5))
    return (rows // step + 1) * step


class Block(NamedTuple):
    rows: Array  # (block,) row numbers; those past the list's end point at the spare row
    valid: Array  # (block,)
    offset: Array  # position of the block in the list
    # In a series, each row's mean given the unit's other values, and the factor on its σ.
    given: tuple[Array, Array] | None = None

    def of(self, listed: Array) -> Array:
        """This block's part of an array that runs parallel to the list."""
        return lax.dynamic_slice_in_dim(listed, self.offset, len(self.rows))


class RowList(NamedTuple):
    """The row numbers `order[start:stop]`. `order` is as long as the padded table."""

    order: Array
    start: ArrayLike
    stop: ArrayLike

    @property
    def blocks(self) -> int:
        return len(self.order) // block_size(len(self.order))

    def fold(self, add: Callable[[Carry, Block], Carry], initial: Carry, most: int = 1024) -> Carry:
        """In blocks of at `most` so many rows."""
        size = min(block_size(len(self.order)), most)

        def step(index: Array, carry: Carry) -> Carry:
            offset = index * size
            position = offset + jnp.arange(size)
            valid = (position >= self.start) & (position < self.stop)
            rows = lax.dynamic_slice_in_dim(self.order, offset, size)
            return add(carry, Block(jnp.where(valid, rows, len(self.order) - 1), valid, offset))

        first, last = jnp.asarray(self.start) // size, (jnp.asarray(self.stop) + size - 1) // size
        return lax.fori_loop(first, last, step, initial)

    def map(self, compute: Callable[[Block], Array]) -> Array:
        """One number for each listed row, parallel to `order`, and 0 elsewhere."""

        def store(result: Array, block: Block) -> Array:
            values = jnp.where(block.valid, compute(block), 0.0)
            return lax.dynamic_update_slice_in_dim(result, values, block.offset, 0)

        return self.fold(store, jnp.zeros(len(self.order)))


def sum_over_rows(term: Callable[..., Any], start: Any, stop: Any, most: int, *arrays: Any) -> Any:
    """A term's sum over a range of the arrays' last axis, in blocks of at `most` so many rows.

    The last array holds weights, which are made 0 outside the range.
    """
    height = arrays[-1].shape[-1]
    size = min(most, height)

    def one(index: Any) -> Any:
        wanted = start + index * size
        first = jnp.minimum(wanted, height - size)
        *parts, weight = (
            lax.dynamic_slice_in_dim(a, first, size, a.ndim - 1, allow_negative_indices=False)
            for a in arrays
        )
        row = first + jnp.arange(size)
        return term(*parts, weight * ((row >= wanted) & (row < stop)))

    blank = jax.tree.map(lambda like: jnp.zeros(like.shape), jax.eval_shape(one, 0))
    count = (stop - start + size - 1) // size
    return lax.fori_loop(0, count, lambda i, sums: jax.tree.map(jnp.add, sums, one(i)), blank)


def take(array: Array, index: ArrayLike) -> Array:
    """`array[index]` for indices known to be in range, which spares the checks."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def aligned_zeros(*shape: int, dtype: DTypeLike = float) -> np.ndarray:
    """On a 64-byte boundary, where JAX can use an array without copying it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    padding = np.zeros(size + 64, np.uint8)
    first = -padding.ctypes.data % 64
    return padding[first : first + size].view(dtype).reshape(shape)


def copy_overlap(room: np.ndarray, values: np.ndarray) -> None:
    """Fill `room` in place, as far as both reach along each axis. The rest of either is padding."""
    shared = tuple(map(slice, np.minimum(room.shape, values.shape)))
    room[shared] = values[shared]


def padded(array: np.ndarray, size: int, filler: float = 0) -> np.ndarray:
    """Lengthened along the last axis."""
    result = aligned_zeros(*array.shape[:-1], size, dtype=array.dtype)
    result[..., : array.shape[-1]], result[..., array.shape[-1] :] = array, filler
    return result
