"""Errors from Tukey's g-and-h distribution, as in He and Raghunathan (2009)."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesimp.draws.base import Draw, Sampler, Target, residual_stretch, spread_of
from bayesimp.draws.donors import rank_donors
from bayesimp.estimators import Fit
from bayesimp.numerics.regression import resized
from bayesimp.numerics.row_lists import Block, take
from bayesimp.numerics.variates import normal_quantile, standard_normal, uniform

_TAILS = np.array([0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35])
_MOST_H = 0.45  # the variance is finite below one half


def tukey(z: Array, g: Array, h: Array) -> Array:
    g = jnp.where(jnp.abs(g) < 1e-4, 1e-4, g)
    return jnp.expm1(g * z) / g * jnp.exp(h * z**2 / 2)


def fit_to_quantiles(low: Array, median: Array, high: Array, weight: Array) -> tuple[Array, ...]:
    """Hoaglin's (1985) estimates of the scale, g and h, from the quantiles at `_TAILS`."""
    z, share = -normal_quantile(jnp.asarray(_TAILS)), weight / weight.sum()
    above, below = jnp.maximum(high - median, 1e-9), jnp.maximum(median - low, 1e-9)
    g = jnp.clip((share * z) @ jnp.log(above / below) / (share @ z**2), -1.5, 1.5)
    logs = jnp.log((above + below) / (tukey(z, g, 0 * g) - tukey(-z, g, 0 * g)))
    centred = z**2 / 2 - share @ z**2 / 2
    h = jnp.clip((share * centred) @ logs / (share @ centred**2 + 1e-12), -0.1, _MOST_H)
    return jnp.exp(share @ (logs - h * z**2 / 2)), g, h


@dataclass(frozen=True)
class GAndH(Draw):
    """Fitted to a Bayesian bootstrap of the residuals, so that its own error is carried too."""

    def sampler(self, key: Array, fit: Fit, target: Target) -> Sampler:
        residuals = target.residuals(target.predicted(fit.point.coef))
        ranked = rank_donors(residuals, fit.donors)
        weight = -jnp.log(uniform(key, residuals.shape)) * (
            jnp.arange(len(residuals)) < ranked.count
        )
        passed = jnp.cumsum(weight)
        levels = jnp.asarray(np.r_[_TAILS, 0.5, 1 - _TAILS])
        quantiles = take(
            residuals, take(ranked.rows, jnp.searchsorted(passed, levels * passed[-1]))
        )
        low, median, high = jnp.split(quantiles, [len(_TAILS), len(_TAILS) + 1])
        size, g, h = fit_to_quantiles(low, median, high, 1.0 * (ranked.count * _TAILS >= 2) + 1e-6)
        size *= residual_stretch(fit)
        # Centred, since the drawn coefficients already carry the uncertainty of the mean.
        mean = jnp.expm1(g**2 / (2 * (1 - h))) / (jnp.where(g == 0, 1.0, g) * jnp.sqrt(1 - h))

        def sample(key: Array, block: Block) -> Array:
            eta = target.at(resized(fit.draw, 1, 0), block, False)[0]
            errors = tukey(standard_normal(key, (8, len(block.rows))), g, h) - mean
            tries = eta + size * spread_of(block) * errors
            lower, upper = target.scale.limits()
            first_inside = ((tries >= lower) & (tries <= upper)).argmax(axis=0)
            return target.scale.restore(tries[first_inside, jnp.arange(len(block.rows))])

        return sample
