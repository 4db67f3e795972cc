"""Linear regression with Student-t errors, written as a scale mixture of normals."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.families.base import REAL, Family
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.slicing import slice_sample
from bayesimp.numerics.variates import gamma, truncated_normal

# Above 2 the variance is finite, as Rubin's rules need.
_FEWEST_DF, _MOST_DF = 2.0, 200.0


@dataclass(frozen=True)
class StudentT(Family):
    """`aux` holds σ and the degrees of freedom ν."""

    domain = REAL
    posteriors = ("exact",)
    aux_name = "sigma_nu"

    def shape(self, levels: int) -> tuple[int, int]:
        return 1, 2

    def start(self, data: Regression) -> Parameters:
        return super().start(data)._replace(aux=jnp.array([1.0, 5.0]))

    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        sigma, df = aux
        constant = lax.lgamma((df + 1) / 2) - lax.lgamma(df / 2) - jnp.log(df * sigma**2) / 2
        return constant - (df + 1) / 2 * jnp.log1p(((y - eta[0]) / sigma) ** 2 / df)

    def sample(self, key: Array, eta: Array, aux: Array, scale: Scale) -> Array:
        mixing_key, noise_key = jax.random.split(key)
        sigma, df = aux
        precision = gamma(mixing_key, df / 2, eta[0].shape) / (df / 2)
        return truncated_normal(noise_key, eta[0], sigma / jnp.sqrt(precision), *scale.limits())

    def expect(self, eta: Array, aux: Array, scale: Scale) -> Array:
        return eta[0]

    def draw_precisions(self, key: Array, standardised: Array, df: Array) -> Array:
        """Each row's latent precision, given its standardised residual."""
        return gamma(key, (df + 1) / 2, standardised.shape) * 2 / (df + standardised**2)

    def draw_df(self, key: Array, standardised: Array, weight: Array, df: Array) -> Array:
        """Slice-sample log ν with the precisions integrated out, under a Gamma(2, 0.1) prior."""

        def log_posterior(log_df: Array) -> Array:
            nu = jnp.exp(log_df)
            constant = lax.lgamma((nu + 1) / 2) - lax.lgamma(nu / 2) - log_df / 2
            kernel = weight @ jnp.log1p(standardised**2 / nu)
            return weight.sum() * constant - (nu + 1) / 2 * kernel + 2 * log_df - nu / 10

        bracket = (np.log(_FEWEST_DF), np.log(_MOST_DF))
        return jnp.exp(slice_sample(key, log_posterior, jnp.log(df), bracket))
