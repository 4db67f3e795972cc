"""Order statistics, around XLA's slow sort."""

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.numerics.precision import by_precision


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
    """Non-negative whole numbers below 2³¹ in rising order, and the rows that they came from."""
    rows = jnp.arange(len(keys), dtype=jnp.int32)
    if by_precision(False, True):
        ranked, rows = lax.sort((keys, rows), num_keys=1)
        return ranked, rows
    # XLA sorts one integer several times faster than a key with a payload.
    both = lax.sort((keys.astype(jnp.int64) << 32) | rows, is_stable=False)
    return (both >> 32).astype(keys.dtype), (both & 0xFFFFFFFF).astype(jnp.int32)
