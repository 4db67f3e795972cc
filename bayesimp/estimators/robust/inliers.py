"""From a resistant first fit to least squares on the rows that are no outliers."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erf
from jax.typing import ArrayLike

from bayesimp.estimators import conjugate
from bayesimp.estimators.conjugate import LeastSquares
from bayesimp.estimators.robust.losses import least_scale, residual_df
from bayesimp.numerics.regression import Regression

CUTOFF = 3.0  # standard deviations

# Outliers inflate a resistant scale, so the cut starts narrow and widens as the scale comes down.
_CUTOFFS = (1.75, 2.0, 2.0, 2.0, 2.25, 2.5, CUTOFF, CUTOFF, CUTOFF, CUTOFF)
_LATER_ROUNDS = 2


def truncated_variance(cutoff: ArrayLike) -> Array:
    """Of a standard normal within ±cutoff."""
    cutoff = jnp.asarray(cutoff)
    density = jnp.exp(-(cutoff**2) / 2) / jnp.sqrt(2 * jnp.pi)
    return 1 - 2 * cutoff * density / erf(cutoff / jnp.sqrt(2.0))


def settle(
    data: Regression, coef: Array, scale: Array, floor: Array, fresh: Array
) -> tuple[LeastSquares, Array]:
    """The fit to the inliers, with σ corrected for their cut, and which rows they are.

    The cut is never drawn at a scale below `floor`.
    """
    df = residual_df(data)

    def refit(index: Array, state: tuple[LeastSquares, Array, Array]) -> tuple:
        fit, _, scale = state
        z = jnp.array(_CUTOFFS)[index]
        # Student's quantile, and the error of a prediction, so that a small sample loses no more.
        cutoff = z * (1 + (z**2 + 1) / (4 * df)) * jnp.sqrt(data.weight.sum() / df)
        edge = jnp.maximum(cutoff * jnp.maximum(scale, floor), 1e3 * least_scale())
        kept = (data.weight > 0) & (jnp.abs(data.residuals(fit.coef)) <= edge)
        fit = conjugate.solve(data.reweighted(data.weight * kept).moments(), data, scale)
        fit = fit._replace(squares=fit.squares / truncated_variance(cutoff))
        return fit, kept, fit.sigma

    blank = LeastSquares(coef, jnp.zeros((len(coef),) * 2), jnp.ones(()), jnp.ones(()))
    first = jnp.where(fresh, 0, len(_CUTOFFS) - _LATER_ROUNDS)
    return lax.fori_loop(first, len(_CUTOFFS), refit, (blank, data.weight > 0, scale))[:2]
