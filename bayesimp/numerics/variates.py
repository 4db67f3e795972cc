"""Random variates that `jax.random` lacks, or compiles too slowly for a first call."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from bayesimp.numerics.precision import by_precision

_LARGE_RATE = 60.0


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform on the open interval, so that quantile functions stay finite."""
    return jax.random.uniform(key, shape, minval=by_precision(2.0**-52, 2.0**-24))


def normal_quantile(u: Array) -> Array:
    return jnp.sqrt(2.0) * lax.erf_inv(2 * u - 1)


def box_muller(first: Array, second: Array) -> Array:
    """A standard normal from two uniforms, in far less code than the quantile function."""
    return jnp.sqrt(-2 * jnp.log(first)) * jnp.cos(2 * jnp.pi * second)


def standard_normal(key: Array, shape: tuple[int, ...] = ()) -> Array:
    u = uniform(key, (2, *shape))
    return box_muller(u[0], u[1])


def gamma(key: Array, concentration: ArrayLike, shape: tuple[int, ...] = ()) -> Array:
    """Gamma variates of unit rate, by Marsaglia and Tsang's (2000) rejection method."""
    alpha = jnp.broadcast_to(concentration, shape)
    small = alpha < 1
    d = jnp.where(small, alpha + 1, alpha) - 1 / 3

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        tries, found = state
        u = uniform(jax.random.fold_in(key, tries), (4, *shape))
        z = box_muller(u[0], u[3])
        v = (1 + z / jnp.sqrt(9 * d)) ** 3
        accepted = jnp.log(u[1]) < z**2 / 2 + d * (1 - v + jnp.log(v))
        value = d * v * jnp.where(small, u[2] ** (1 / alpha), 1.0)
        return tries + 1, jnp.where(accepted & jnp.isnan(found), value, found)

    def unfinished(state: tuple[Array, Array]) -> Array:
        # A try succeeds 19 times in 20, so only a NaN concentration meets the cap.
        return (state[0] < 30) & jnp.isnan(state[1]).any()

    return lax.while_loop(unfinished, attempt, (jnp.int32(0), jnp.full(shape, jnp.nan)))[1]


def poisson(key: Array, rate: Array) -> Array:
    """By inversion: term by term, or for large rates by the quantile's expansion in 1 / √rate."""
    u, small = uniform(key, rate.shape), jnp.where(rate < _LARGE_RATE, rate, 0.0)

    def add_term(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        k, term, total, count = state
        term = term * small / k
        # Rounding can leave the sum short of u for ever.
        spent = (k > small) & (total + term == total)
        return k + 1, term, jnp.where(spent, 1.0, total + term), count + (total < u)

    def unfinished(state: tuple[Array, Array, Array, Array]) -> Array:
        return (state[2] < u).any() & (state[0] < 3 * _LARGE_RATE)

    first = jnp.exp(-small)
    count = lax.while_loop(unfinished, add_term, (jnp.ones(()), first, first, 0 * u))[3]
    z, root = normal_quantile(u), jnp.sqrt(rate)
    expansion = rate + root * z + (z**2 + 2) / 6 - (z / 36 + z**3 / 72) / root
    return jnp.where(rate < _LARGE_RATE, count, jnp.floor(expansion))


def truncated_normal(key: Array, mean: Array, scale: Array, lower: Array, upper: Array) -> Array:
    """Normal draws held to [lower, upper]. Only those that fall outside pay for the bounds."""
    u = uniform(key, (3, *mean.shape))
    free = mean + scale * box_muller(u[0], u[2])
    outside = (free < lower) | (free > upper)

    def redraw() -> Array:
        z = _truncated_quantile(u[1], (lower - mean) / scale, (upper - mean) / scale)
        return jnp.where(outside, jnp.clip(mean + scale * z, lower, upper), free)

    return lax.cond(outside.any(), redraw, lambda: free)


def _truncated_quantile(u: Array, lower: Array, upper: Array) -> Array:
    # Mirrored into the left tail, where small probabilities keep their digits.
    mirrored = lower > -upper
    a, b = jnp.where(mirrored, -upper, lower), jnp.where(mirrored, -lower, upper)
    below, through = ndtr(a), ndtr(b)
    central = jax.scipy.special.ndtri(below + u * (through - below))
    # Far out, z² − b² is exponential to within a relative error of 1 / b².
    far = -jnp.sqrt(b**2 - 2 * jnp.log1p(u * jnp.expm1((b**2 - a**2) / 2)))
    # That is where the normal distribution function underflows.
    z = jnp.where(b < -by_precision(30.0, 11.0), far, central)
    return jnp.where(mirrored, -z, z)


def category(u: Array, probabilities: Array) -> Array:
    """One index for each column of a (levels, rows) array of probabilities."""
    levels = len(probabilities)
    cumulative = jnp.tri(levels) @ probabilities
    return (cumulative < u * cumulative[-1]).sum(axis=0).astype(float)
