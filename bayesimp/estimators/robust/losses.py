"""The criteria of robust linear regression, each as weights for least squares and a scale."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.numerics.precision import by_precision
from bayesimp.numerics.ranks import kth_smallest
from bayesimp.numerics.regression import Regression

BREAKDOWN_TUNING = 1.54764  # the bisquare scale breaks down at 50%
EFFICIENT_TUNING = 4.685061  # the bisquare estimate is 95% efficient under normal errors
HUBER_TUNING = 1.345  # and so is Huber's
_MAD_OF_NORMAL = 0.6744898

# From residuals and the last scale to weights and the next scale.
Criterion = Callable[[Regression, Array, Array], tuple[Array, Array]]


def least_scale() -> float:
    """A standardised residual below this is rounding error."""
    return by_precision(1e-9, 1e-5)


def bisquare_weight(standardised: Array, tuning: float) -> Array:
    return (1 - jnp.minimum((standardised / tuning) ** 2, 1.0)) ** 2


def _scale_step(residuals: Array, weight: Array, scale: Array, df: Array) -> Array:
    """Newton's step, in the logarithm, towards the scale at which Σρ = df / 2."""
    t = jnp.minimum((residuals / (BREAKDOWN_TUNING * scale)) ** 2, 1.0)
    excess = (1 - (1 - t) ** 3) @ weight - df / 2
    slope = jnp.maximum((6 * t * (1 - t) ** 2) @ weight, df / 4)
    return jnp.maximum(scale * jnp.exp(jnp.clip(excess / slope, -1.5, 1.5)), least_scale())


def m_scale(residuals: Array, weight: Array, df: Array, steps: int) -> Array:
    logs = jnp.log(jnp.abs(residuals) + least_scale()) @ weight / jnp.maximum(weight.sum(), 1.0)
    return lax.fori_loop(
        0, steps, lambda _, s: _scale_step(residuals, weight, s, df), jnp.exp(logs)
    )


def residual_df(data: Regression) -> Array:
    return jnp.maximum(data.weight.sum() - data.active.sum(), 1.0)


def s_criterion(data: Regression, residuals: Array, scale: Array) -> tuple[Array, Array]:
    df = residual_df(data)
    exact = (jnp.abs(residuals) > least_scale()) @ data.weight <= df / 2
    scale = jnp.where(exact, least_scale(), _scale_step(residuals, data.weight, scale, df))
    return bisquare_weight(residuals / scale, BREAKDOWN_TUNING), scale


def trimmed_count(data: Regression) -> Array:
    return jnp.floor((data.weight.sum() + data.active.sum() + 1) / 2)


def lts_criterion(data: Regression, residuals: Array, scale: Array) -> tuple[Array, Array]:
    """The scale is the root mean square of the smaller half, with no correction."""
    edge = kth_smallest(jnp.abs(residuals), data.weight, trimmed_count(data))
    kept = 1.0 * (jnp.abs(residuals) <= jnp.maximum(edge, least_scale()))
    square = jnp.where(kept > 0, residuals**2, 0.0) @ data.weight / (kept @ data.weight)
    return kept, jnp.maximum(jnp.sqrt(square), least_scale())


def efficient_criterion(data: Regression, residuals: Array, scale: Array) -> tuple[Array, Array]:
    return bisquare_weight(residuals / scale, EFFICIENT_TUNING), scale


def huber_criterion(data: Regression, residuals: Array, scale: Array) -> tuple[Array, Array]:
    size = jnp.abs(residuals)
    middle = data.weight.sum() / 2 + jnp.array([0.0, 0.25])
    median = jax.vmap(lambda rank: kth_smallest(size, data.weight, rank))(middle).mean()
    scale = jnp.maximum(median / _MAD_OF_NORMAL, least_scale())
    return HUBER_TUNING / jnp.maximum(size / scale, HUBER_TUNING), scale
