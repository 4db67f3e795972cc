"""Linear regression with normal errors."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from bayesimp.families.base import POINT_POSTERIORS, REAL, Family
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.variates import truncated_normal


@dataclass(frozen=True)
class Gaussian(Family):
    """`aux` holds σ."""

    domain = REAL
    posteriors = ("exact", "nuts", *POINT_POSTERIORS)
    aux_name = "sigma"

    def shape(self, levels: int) -> tuple[int, int]:
        return 1, 1

    def start(self, data: Regression) -> Parameters:
        return super().start(data)._replace(aux=jnp.ones(1))

    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        return -(((y - eta[0]) / aux[0]) ** 2) / 2 - jnp.log(aux[0])

    def sample(self, key: Array, eta: Array, aux: Array, scale: Scale) -> Array:
        return truncated_normal(key, eta[0], aux[0], *scale.limits())

    def expect(self, eta: Array, aux: Array, scale: Scale) -> Array:
        return eta[0]
