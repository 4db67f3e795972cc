"""Families that state only their density, and get their derivatives from JAX."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.families.base import SmoothFamily
from bayesimp.numerics.regression import Parameters, Regression

_AUX_PRIOR_SD = 5.0


@dataclass(frozen=True)
class AutomaticFamily(SmoothFamily):
    """One linear predictor, and auxiliary parameters that range over the real line."""

    optimiser = "lbfgs"  # Newton's method needs a concave likelihood

    def log_prior(self, parameters: Parameters, data: Regression) -> Array:
        aux = (parameters.aux**2).sum() / (2 * _AUX_PRIOR_SD**2)
        return super().log_prior(parameters, data) - aux

    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        def row(theta: Array, y: Array) -> Array:
            return -self.log_density(theta[:1, None], theta[1:], y[None], data.levels)[0]

        eta, aux = data.eta(parameters.coef)[0], parameters.aux
        thetas = jnp.column_stack([eta, jnp.broadcast_to(aux, (len(eta), len(aux)))])
        hessian = jax.vmap(jax.hessian(row))(thetas, data.y)
        hessian = jnp.where(
            data.weight[:, None, None] > 0, hessian * data.weight[:, None, None], 0.0
        )
        slopes = data.gram(hessian[:, 0, 0]) + jnp.diag(data.precision)
        mixed = hessian[:, 1:, 0].T @ data.x
        rest = hessian[:, 1:, 1:].sum(axis=0) + jnp.eye(len(aux)) / _AUX_PRIOR_SD**2
        return jnp.block([[slopes, mixed.T], [mixed, rest]])[None]
