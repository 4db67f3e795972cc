"""The normal–inverse-gamma posterior of a linear regression, from its cross-products."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators.base import Fit, no_status
from bayesimp.numerics.precision import by_precision
from bayesimp.numerics.regression import Moments, Parameters, Regression
from bayesimp.numerics.triangular import colour, factorise, whiten
from bayesimp.numerics.variates import gamma, standard_normal

# Keeps an exactly collinear design solvable, and is too small to move any other fit.
FLAT_PRECISION = 1e-3
_SETTLED, _MOST_FITS = 0.002, 200


class LeastSquares(NamedTuple):
    coef: Array
    factor: Array  # Cholesky factor of X'X plus the prior's precision
    squares: Array  # residual sum of squares, with the prior's share
    df: Array

    @property
    def sigma(self) -> Array:
        return jnp.sqrt(self.squares / self.df)

    @property
    def parameters(self) -> Parameters:
        return Parameters(self.coef[None], self.sigma[None])


def solve(moments: Moments, data: Regression, sigma: Array) -> LeastSquares:
    """`sigma`, the last estimate of σ, keeps the prior's width fixed on the response's scale."""
    flat = data.active & (data.precision == 0)
    prior = data.precision * sigma**2
    guard = flat * FLAT_PRECISION * sigma**2 + by_precision(1e-11, 2e-6) * (
        jnp.diag(moments.xx) + 1e-3
    )
    factor = factorise(moments.xx + jnp.diag(prior + guard), data.active)
    explained = whiten(factor, moments.xy * data.active)
    coef = colour(factor, explained)
    squares = moments.yy - explained @ explained - guard @ coef**2
    floor = by_precision(1e-15, 1e-7) * moments.yy + 1e-30
    df = jnp.maximum(moments.count - flat.sum(), 1.0)
    return LeastSquares(coef, factor, jnp.maximum(squares, floor), df)


def draw(key: Array, fit: LeastSquares, active: Array) -> tuple[Array, Array]:
    """σ² = RSS / χ²(df), and then β given σ."""
    scale_key, coef_key = jax.random.split(key)
    sigma = jnp.sqrt(fit.squares / (2 * gamma(scale_key, fit.df / 2)))
    noise = standard_normal(coef_key, fit.coef.shape) * active
    return fit.coef + sigma * colour(fit.factor, noise), sigma


def conjugate(key: Array, data: Regression, last_sigma: Array, first: Array) -> Fit:
    """In a column's `first` visit there is no last σ, so the fit is repeated to find one."""
    moments, width = data.moments(), len(data.active)

    def refit(state: tuple) -> tuple:
        count, _, sigma, _ = state
        fit = solve(moments, data, sigma)
        return count + 1, jnp.abs(fit.sigma / sigma - 1), fit.sigma, fit

    def unsettled(state: tuple) -> Array:
        count, change, *_ = state
        return (count == 0) | (first & (change > _SETTLED) & (count < _MOST_FITS))

    blank = LeastSquares(jnp.zeros(width), jnp.zeros((width, width)), *jnp.zeros(2))
    *_, fit = lax.while_loop(unsettled, refit, (jnp.int32(0), jnp.zeros(()), last_sigma, blank))
    coef, sigma = draw(key, fit, data.active)
    point = fit.parameters
    return Fit(point, Parameters(coef[None], sigma[None]), point, data.weight > 0, no_status())
