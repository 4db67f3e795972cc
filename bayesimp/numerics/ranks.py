"""Order statistics, around XLA's slow sort."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.numerics.precision import by_precision
from bayesimp.numerics.row_lists import take

_LONG_SORT = 2**14  # rows, from which a faster sort repays its compiling
_DIGIT_BITS, _DIGITS = 11, 3


def kth_smallest(values: Array, weight: Array, k: Array) -> Array:
    """The least bound, to seven digits, with a weight of `k` of non-negative `values` within it."""
    # Non-negative floats are ordered like their bit patterns, so the bits can be found in turn.
    bits = lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)

    def next_bit(index: Array, found: Array) -> Array:
        trial = found | (jnp.int32(1) << (30 - index).astype(jnp.int32))
        return jnp.where(jnp.where(bits < trial, weight, 0.0).sum() < k, trial, found)

    found = lax.fori_loop(0, 31, next_bit, jnp.int32(0))
    return lax.bitcast_convert_type(found, jnp.float32).astype(float) * (1 + 2**-22)


def spread_rows(weight: Array, size: int) -> tuple[Array, Array]:
    """Up to `size` of the rows with a weight, evenly spaced; and which entries hold one."""
    passed = jnp.cumsum(weight > 0, dtype=jnp.int32)
    place = jnp.arange(size)
    rank = (place * jnp.maximum(passed[-1] / size, 1.0)).astype(jnp.int32)
    rows = jnp.searchsorted(passed, rank, side="right")
    return jnp.minimum(rows, len(weight) - 1), place < passed[-1]


def sorted_rows(keys: Array) -> tuple[Array, Array]:
    """Non-negative whole numbers below 2³¹ in rising order, and the rows that they came from.

    Tied rows keep their order.
    """
    if len(keys) < _LONG_SORT:
        return _by_comparisons(keys)
    return lax.platform_dependent(keys, cpu=_by_digits, default=_by_comparisons)


def _by_comparisons(keys: Array) -> tuple[Array, Array]:
    rows = jnp.arange(len(keys), dtype=jnp.int32)
    if by_precision(False, True):
        ranked, rows = lax.sort((keys, rows), num_keys=1)
        return ranked, rows
    # XLA sorts one integer several times faster than a key with a payload.
    both = lax.sort((keys.astype(jnp.int64) << 32) | rows, is_stable=False)
    return (both >> 32).astype(keys.dtype), (both & 0xFFFFFFFF).astype(jnp.int32)


def _by_digits(keys: Array) -> tuple[Array, Array]:
    """A radix sort. For a CPU, XLA compiles a loop over single numbers as tightly as C would."""
    read = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    write = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
    whole = keys.astype(jnp.int32)

    def by_digit(place: Array, rows: Array) -> Array:
        shift = (_DIGIT_BITS * place).astype(jnp.int32)
        digits = (take(whole, rows) >> shift) & (2**_DIGIT_BITS - 1)
        counts = jnp.zeros(2**_DIGIT_BITS, jnp.int32).at[digits].add(1, mode="promise_in_bounds")

        def move(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (ends, moved), digit = state, read(digits, index)
            # Read after it is written, or XLA would copy the array at every turn.
            ends = write(ends, read(ends, digit) + 1, digit)
            return ends, write(moved, read(rows, index), read(ends, digit) - 1)

        starts = jnp.cumsum(counts, dtype=jnp.int32) - counts
        return lax.fori_loop(0, len(rows), move, (starts, jnp.zeros_like(rows)))[1]

    rows = lax.fori_loop(0, _DIGITS, by_digit, jnp.arange(len(keys), dtype=jnp.int32))
    return take(keys, rows), rows
