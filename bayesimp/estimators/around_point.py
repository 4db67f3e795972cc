"""Raoul's parameter draws: normal, around a given estimate, with the information of given rows."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from bayesimp.estimators import conjugate
from bayesimp.estimators.newton import Posterior, flatten
from bayesimp.families import Family, SmoothFamily
from bayesimp.numerics.regression import Moments, Parameters, Regression
from bayesimp.numerics.triangular import colour
from bayesimp.numerics.variates import standard_normal


def draw_around(
    key: Array,
    family: Family,
    point: Parameters,
    data: Regression,
    gram: Callable[[], Array],
    observed: Array,
) -> Parameters:
    """A linear model needs only X'WX, from `gram`, and the count of rows behind its σ."""
    if isinstance(family, SmoothFamily):
        posterior, theta = Posterior(family, data), flatten(point)
        factor = posterior.factor(theta)
        noise = standard_normal(key, theta.shape) * posterior.free
        return posterior.unflatten(theta + colour(factor, noise.reshape(factor.shape[:2])).ravel())
    moments = Moments(gram(), jnp.zeros_like(point.coef[0]), jnp.ones(()), observed)
    fit = conjugate.solve(moments, data, point.aux[0])
    fit = fit._replace(coef=point.coef[0], squares=fit.df * point.aux[0] ** 2)
    coef, sigma = conjugate.draw(key, fit, data.active)
    return Parameters(coef[None], sigma[None])
