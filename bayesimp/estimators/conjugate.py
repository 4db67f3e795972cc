"""The normal–inverse-gamma posterior of a linear regression, from its cross-products."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.estimators.base import Fit, Memory, no_status
from bayesimp.families import Family
from bayesimp.numerics.regression import Moments, Parameters, Regression, colour, factorise, whiten
from bayesimp.numerics.sampling import gamma

# Both keep an exactly collinear design solvable, and are too small to move any other fit.
_FLAT_PRECISION = 1e-3
_JITTER = 1e-11


class LeastSquares(NamedTuple):
    coef: Array
    factor: Array  # Cholesky factor of X'X plus the prior's precision
    squares: Array  # residual sum of squares, with the prior's share
    df: Array

    @property
    def sigma(self) -> Array:
        return jnp.sqrt(self.squares / self.df)


def solve(moments: Moments, data: Regression, sigma: Array) -> LeastSquares:
    """`sigma`, the last estimate of σ, keeps the prior's width fixed on the response's scale."""
    flat = data.active & (data.precision == 0)
    prior = data.precision * sigma**2
    guard = flat * _FLAT_PRECISION * sigma**2 + _JITTER * (jnp.diag(moments.xx) + 1e-3)
    factor = factorise(moments.xx + jnp.diag(prior + guard), data.active)
    explained = whiten(factor, moments.xy * data.active)
    coef = colour(factor, explained)
    squares = moments.yy - explained @ explained - guard @ coef**2
    floor = 1e-15 * moments.yy + 1e-30
    df = jnp.maximum(moments.count - flat.sum(), 1.0)
    return LeastSquares(coef, factor, jnp.maximum(squares, floor), df)


def draw(key: Array, fit: LeastSquares, active: Array) -> tuple[Array, Array]:
    """σ² = RSS / χ²(df), and then β given σ."""
    scale_key, coef_key = jax.random.split(key)
    sigma = jnp.sqrt(fit.squares / (2 * gamma(scale_key, fit.df / 2)))
    noise = jax.random.normal(coef_key, fit.coef.shape) * active
    return fit.coef + sigma * colour(fit.factor, noise), sigma


def conjugate(key: Array, family: Family, data: Regression, memory: Memory) -> Fit:
    fit = solve(data.moments(), data, memory.parameters.aux[0])
    coef, sigma = draw(key, fit, data.active)
    point = Parameters(fit.coef[None], fit.sigma[None])
    return Fit(point, Parameters(coef[None], sigma[None]), point, data.weight > 0, no_status())
