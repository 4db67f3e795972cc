"""The standard deviation of a set of normal effects, given those effects."""

import jax.numpy as jnp
from jax import Array

from bayesimp.numerics.slicing import slice_sample

# As logarithms on the standardised scale: from nothing to well beyond the column's whole range.
_BRACKET = (-14.0, 3.0)


def draw_deviation(key: Array, squares: Array, count: Array) -> Array:
    """Under a half-Cauchy prior. Each element of the arrays is a set of its own."""

    def log_posterior(log_sd: Array) -> Array:
        variance = jnp.exp(2 * log_sd)
        return (1 - count) * log_sd - squares / (2 * variance) - jnp.log1p(variance)

    start = jnp.clip(jnp.log(squares / jnp.maximum(count, 1) + 1e-30) / 2, *_BRACKET)
    # A move is nearly an independent draw, so a few forget that they began at the estimate.
    return jnp.exp(slice_sample(key, log_posterior, start, _BRACKET, moves=4))
