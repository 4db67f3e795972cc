"""Poisson regression with a log link."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.families.base import COUNT, SmoothFamily
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.variates import poisson


def rate(eta: Array) -> Array:
    """exp(η), kept finite at the wild points that a line search may try."""
    return jnp.exp(jnp.minimum(eta, 60.0))


@dataclass(frozen=True)
class Poisson(SmoothFamily):
    domain = COUNT

    def start(self, data: Regression) -> Parameters:
        start = super().start(data)
        mean = (data.weight @ data.y + 0.5) / data.weight.sum()
        return start._replace(coef=start.coef.at[0, 0].set(jnp.log(mean)))

    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        # Measured from the saturated fit, so that large counts leave digits for the differences.
        return y * (eta[0] - jnp.log(jnp.maximum(y, 1.0))) - (rate(eta[0]) - y)

    def log_mass(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        return y * eta[0] - lax.lgamma(y + 1) - rate(eta[0])

    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        information = data.gram(data.weight * rate(data.eta(parameters.coef)[0]))
        return (information + jnp.diag(data.precision))[None]

    def sample(self, key: Array, eta: Array, aux: Array, scale: Scale) -> Array:
        return poisson(key, jnp.minimum(rate(eta[0]), scale.upper))

    def expect(self, eta: Array, aux: Array, scale: Scale) -> Array:
        return rate(eta[0])
