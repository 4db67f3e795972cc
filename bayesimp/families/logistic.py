"""Logistic regression for a column with two values."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.families.base import LEVEL, SmoothFamily
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.variates import uniform


@dataclass(frozen=True)
class Logistic(SmoothFamily):
    domain = LEVEL
    most_levels = 2

    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        return y * eta[0] - jax.nn.softplus(eta[0])

    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        chance = jax.nn.sigmoid(data.eta(parameters.coef)[0])
        information = data.gram(data.weight * chance * (1 - chance))
        return (information + jnp.diag(data.precision))[None]

    def sample(self, key: Array, eta: Array, aux: Array, scale: Scale) -> Array:
        return (uniform(key, eta[0].shape) < jax.nn.sigmoid(eta[0])).astype(float)

    def expect(self, eta: Array, aux: Array, scale: Scale) -> Array:
        return (eta[0] > 0).astype(float)
